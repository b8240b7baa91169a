package container_test

import (
	"compress/gzip"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/heapkit/heapkit/gc"
)

// fill makes the changes that testdata/v1.heap.gz holds.
func fill(t *testing.T, heap *gc.Heap) *plain {
	model := newPlain()
	check(t, withShelf(heap, func(m *gc.Mutator, s *shelf) {
		for rng, i := rand.New(rand.NewPCG(1, 1)), 0; i < 500; i++ {
			change(rng, m, s, model)
		}
	}))
	return model
}

// The file was written by another process, and is never regenerated: it holds the
// containers' klasses and hashes as every release must read them.
func TestVersion1(t *testing.T) {
	packed, path := must(os.Open("testdata/v1.heap.gz")), filepath.Join(t.TempDir(), "v1.heap")
	defer packed.Close()
	check(t, os.WriteFile(path, must(io.ReadAll(must(gzip.NewReader(packed)))), 0o600))
	want := fill(t, newHeap(t, gc.Options{}))
	for _, c := range gc.Collectors() {
		for _, open := range []func(string, gc.Options) (*gc.Heap, error){gc.Open, gc.OpenTrusted} {
			heap := must(open(path, gc.Options{Collector: c, MaxSize: 1 << 20, Verify: true}))
			check(t, heap.Collect())
			check(t, withShelf(heap, func(m *gc.Mutator, s *shelf) {
				if got := read(t, m, s); !got.equal(want) {
					t.Errorf("%v:\ngot  %v\nwant %v", c, got, want)
				}
			}))
			check(t, heap.Close())
		}
	}
}
