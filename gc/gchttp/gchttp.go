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

// Handler returns a handler that answers GET with a snapshot of the heap:
//
//   - By default, or with gc=1 in the query, it has the live objects, and mutators go on
//     while it is taken, as with [gc.Heap.Save].
//   - With gc=0 it has the heap as it lies, with the dead objects that have not been
//     collected yet. The world is stopped while that is verified and written.
//
// The snapshot is written to a file in [os.TempDir] before the first byte is sent. The
// file goes when the request ends. A closed heap is status 503, and any other failure 500.
//
// A snapshot holds all of the heap's data, and each request costs time and a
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
	if err := h.serve(r.Context(), w, collect != "0"); err != nil {
		status := http.StatusInternalServerError
		if errors.Is(err, gc.ErrClosed) {
			status = http.StatusServiceUnavailable
		}
		http.Error(w, "cannot take a heap snapshot: "+err.Error(), status)
	}
}

// serve returns an error only if it has sent nothing.
func (h handler) serve(ctx context.Context, w http.ResponseWriter, live bool) error {
	file, err := createScratch()
	if err != nil {
		return err
	}
	defer file.Close()
	if live {
		err = h.heap.SaveTo(ctx, file)
	} else {
		err = h.heap.Inspect(func(view *walker.Heap) error { return snapshot.Write(spool{ctx, file}, view) })
	}
	if err != nil {
		return err
	}
	size, err := file.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	header := w.Header()
	header.Set("Content-Type", "application/octet-stream")
	header.Set("Content-Disposition", `attachment; filename="snapshot.heap"`)
	header.Set("Content-Length", strconv.FormatInt(size, 10))
	header.Set("Cache-Control", "no-store")
	_, _ = io.Copy(w, io.NewSectionReader(file, 0, size)) // the client sees a short body
	return nil
}

// spool writes to a file until the client gives up, which ends the pause early.
type spool struct {
	ctx  context.Context
	file *os.File
}

func (s spool) Write(p []byte) (int, error) {
	if err := s.ctx.Err(); err != nil {
		return 0, err
	}
	return s.file.Write(p)
}
