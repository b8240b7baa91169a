// Package gchttp shows a running program's collected heap over HTTP: its statistics
// through package expvar, and the whole heap as a snapshot for heaptool.
//
// Importing it mounts and publishes nothing. It does not import expvar, which would
// mount /debug/vars.
package gchttp

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strconv"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/snapshot"
	"github.com/heapkit/heapkit/walker"
)

// Var returns a value for expvar.Publish. Its String method gives the heap's current
// [gc.Stats] as a JSON object.
func Var(heap *gc.Heap) fmt.Stringer { return statsVar{heap} }

type statsVar struct{ heap *gc.Heap }

func (v statsVar) String() string {
	text, _ := json.Marshal(v.heap.Stats()) // integers always encode
	return string(text)
}

// Handler returns a handler that answers GET with a snapshot of the heap. The
// snapshot includes dead objects that have not been collected yet, unless the query
// has gc=1, which runs a full collection first.
//
// The world is stopped while the heap is verified and written to a file in
// [os.TempDir], and runs again before the first byte is sent. The file goes when the
// request ends. A closed heap is status 503, and any other failure 500.
//
// A snapshot holds all of the heap's data, and each request costs a pause and a
// file. Mount the handler only where those who operate the program can reach it.
func Handler(heap *gc.Heap) http.Handler { return handler{heap} }

type handler struct{ heap *gc.Heap }

func (h handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodGet {
		w.Header().Set("Allow", http.MethodGet)
		http.Error(w, "a heap snapshot takes GET", http.StatusMethodNotAllowed)
		return
	}
	collect := r.URL.Query().Get("gc")
	if collect != "" && collect != "0" && collect != "1" {
		http.Error(w, "gc must be 0 or 1", http.StatusBadRequest)
		return
	}
	if err := h.serve(r.Context(), w, collect == "1"); err != nil {
		status := http.StatusInternalServerError
		if errors.Is(err, gc.ErrClosed) {
			status = http.StatusServiceUnavailable
		}
		http.Error(w, "cannot take a heap snapshot: "+err.Error(), status)
	}
}

// serve returns an error only if it has sent nothing.
func (h handler) serve(ctx context.Context, w http.ResponseWriter, collect bool) error {
	file, err := os.CreateTemp("", "heapkit-*.heap")
	if err != nil {
		return err
	}
	defer file.Close()
	// With no name, the file outlives not even a crash.
	if err := os.Remove(file.Name()); err != nil {
		return err
	}
	if collect {
		if err := h.heap.Collect(); err != nil {
			return err
		}
	}
	out := &spool{ctx: ctx, file: file}
	if err := h.heap.Inspect(func(view *walker.Heap) error { return snapshot.Write(out, view) }); err != nil {
		return err
	}
	header := w.Header()
	header.Set("Content-Type", "application/octet-stream")
	header.Set("Content-Disposition", `attachment; filename="snapshot.heap"`)
	header.Set("Content-Length", strconv.FormatInt(out.size, 10))
	header.Set("Cache-Control", "no-store")
	_, _ = io.Copy(w, io.NewSectionReader(file, 0, out.size)) // the client sees a short body
	return nil
}

// spool writes to a file until the client gives up, which ends the pause early.
type spool struct {
	ctx  context.Context
	file *os.File
	size int64
}

func (s *spool) Write(p []byte) (int, error) {
	if err := s.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := s.file.Write(p)
	s.size += int64(n)
	return n, err
}
