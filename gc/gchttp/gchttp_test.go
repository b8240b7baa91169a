package gchttp_test

import (
	"context"
	"encoding/json"
	"errors"
	"go/build"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/gc/gchttp"
	"github.com/heapkit/heapkit/internal/testkit"
	"github.com/heapkit/heapkit/snapshot"
	"github.com/heapkit/heapkit/walker"
)

// newHeap holds "kept text" in the root "text", and "dead text" in no root.
func newHeap(t *testing.T) *gc.Heap {
	t.Helper()
	heap, err := gc.New(gc.Options{MaxSize: 1 << 20})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { heap.Close() })
	if err := heap.Do(func(m *gc.Mutator) error {
		root, err := gc.NamedRoot[gc.Bytes](m, "text")
		if err != nil {
			return err
		}
		for _, text := range []string{"dead text", "kept text"} {
			root.Set(m, gc.NewBytes(m, len(text)))
			copy(root.Get(m).In(m).Slice(), text)
		}
		return nil
	}); err != nil {
		t.Fatal(err)
	}
	return heap
}

func TestServesASnapshot(t *testing.T) {
	dir, path := t.TempDir(), filepath.Join(t.TempDir(), "got.heap")
	testkit.SetTempDir(t, dir)
	heap := newHeap(t)
	server := httptest.NewServer(gchttp.Handler(heap))
	defer server.Close()
	for _, query := range []string{"?gc=0", "", "?gc=1"} {
		response, err := server.Client().Get(server.URL + query)
		if err != nil {
			t.Fatal(err)
		}
		body, err := io.ReadAll(response.Body)
		if err := errors.Join(err, response.Body.Close(), os.WriteFile(path, body, 0o600)); err != nil {
			t.Fatal(err)
		}
		kept, dead := strings.Contains(string(body), "kept text"), strings.Contains(string(body), "dead text")
		if response.ContentLength != int64(len(body)) || !kept || dead != (query == "?gc=0") {
			t.Errorf("%q: %d of %d bytes, kept %v, dead %v", query, len(body), response.ContentLength, kept, dead)
		}
		saved, err := snapshot.Open(path, snapshot.Options{})
		if err != nil {
			t.Fatal(err)
		}
		err = saved.Inspect(func(h *walker.Heap) error {
			if len(h.Roots) != 1 || h.Roots[0].Name != "text" {
				t.Errorf("roots: %v", h.Roots)
			}
			return nil
		})
		if err := errors.Join(err, saved.Close(), heap.Verify()); err != nil {
			t.Error(err)
		}
	}
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v, %v", left, err)
	}
}

func TestALargeHeapIsNotStoppedUnlessAskedFor(t *testing.T) {
	heap, err := gc.New(gc.Options{MaxSize: 64 << 20})
	if err != nil {
		t.Fatal(err)
	}
	defer heap.Close()
	if err := heap.Do(func(m *gc.Mutator) error {
		copy(gc.NewBytes(m, 3<<20).In(m).Slice(), "dead text")
		copy(gc.NewRoot(m, gc.NewBytes(m, 3<<20)).Get(m).In(m).Slice(), "kept text")
		return nil
	}); err != nil {
		t.Fatal(err)
	}
	for _, query := range []string{"", "?gc=1", "?gc=0"} {
		w, before := httptest.NewRecorder(), heap.Stats()
		gchttp.Handler(heap).ServeHTTP(w, httptest.NewRequest("GET", "/"+query, nil))
		kept, dead := strings.Contains(w.Body.String(), "kept text"), strings.Contains(w.Body.String(), "dead text")
		if full := heap.Stats().FullCollections - before.FullCollections; !kept || dead != (query == "?gc=0") || full > 0 {
			t.Errorf("%q: kept %v, dead %v, %d full collections", query, kept, dead, full)
		}
	}
	if err := heap.Verify(); err != nil {
		t.Error(err)
	}
}

// slowClient takes no bytes until another goroutine has collected the heap.
type slowClient struct {
	*httptest.ResponseRecorder
	heap *gc.Heap
}

func (c slowClient) Write(p []byte) (int, error) {
	done := make(chan error)
	go func() { done <- c.heap.Collect() }()
	if err := <-done; err != nil {
		return 0, err
	}
	return c.ResponseRecorder.Write(p)
}

func TestTheWorldRunsWhileTheClientReads(t *testing.T) {
	heap := newHeap(t)
	client := slowClient{httptest.NewRecorder(), heap}
	gchttp.Handler(heap).ServeHTTP(client, httptest.NewRequest("GET", "/", nil))
	if n := heap.Stats().FullCollections; n == 0 || !strings.Contains(client.Body.String(), "kept text") {
		t.Errorf("%d collections, and %d bytes sent", n, client.Body.Len())
	}
}

func TestRefusals(t *testing.T) {
	heap := newHeap(t)
	expect := func(ctx context.Context, method, target string, status int, text string) {
		t.Helper()
		w := httptest.NewRecorder()
		gchttp.Handler(heap).ServeHTTP(w, httptest.NewRequestWithContext(ctx, method, target, nil))
		if w.Code != status || !strings.Contains(w.Body.String(), text) {
			t.Errorf("%s %s: %d %.80q, want %d %q", method, target, w.Code, w.Body, status, text)
		}
	}
	expect(t.Context(), "POST", "/", http.StatusMethodNotAllowed, "takes GET")
	expect(t.Context(), "GET", "/?gc=yes", http.StatusBadRequest, "0 or 1")

	gone, cancel := context.WithCancel(t.Context())
	cancel()
	expect(gone, "GET", "/", http.StatusInternalServerError, "canceled")

	if err := errors.Join(heap.Verify(), heap.Close()); err != nil {
		t.Fatal(err)
	}
	expect(t.Context(), "GET", "/", http.StatusServiceUnavailable, "closed")
	expect(t.Context(), "GET", "/?gc=1", http.StatusServiceUnavailable, "closed")

	testkit.SetTempDir(t, filepath.Join(t.TempDir(), "missing"))
	expect(t.Context(), "GET", "/", http.StatusInternalServerError, "missing")
}

func TestVarFollowsTheHeap(t *testing.T) {
	heap := newHeap(t)
	v := gchttp.Var(heap)
	if err := heap.Collect(); err != nil {
		t.Fatal(err)
	}
	var got gc.Stats
	if err := json.Unmarshal([]byte(v.String()), &got); err != nil || got != heap.Stats() || got.FullCollections == 0 {
		t.Errorf("%v: %s", err, v)
	}
}

func TestImportsNothingThatMounts(t *testing.T) {
	p, err := build.ImportDir(".", 0)
	if err != nil {
		t.Fatal(err)
	}
	if slices.Contains(p.Imports, "expvar") || slices.Contains(p.Imports, "net/http/pprof") {
		t.Errorf("imports %v", p.Imports)
	}
}
