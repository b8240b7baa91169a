package container_test

import (
	"compress/gzip"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

// fill makes the changes that testdata/v1.heap.gz and v2.heap.gz hold.
func fill(t *testing.T, heap *gc.Heap) *plain {
	model := newPlain()
	check(t, withShelf(heap, func(m *gc.Mutator, s *shelf) {
		for rng, i := rand.New(rand.NewPCG(1, 1)), 0; i < 500; i++ {
			change(rng, m, s, model)
		}
	}))
	return model
}

// fillVersion2 makes the changes that testdata/v2.heap.gz holds besides. It was written
// with tables of 64 slots, so that its Maps have directories.
func fillVersion2(t *testing.T, heap *gc.Heap) *plainCabinet {
	model := newPlainCabinet()
	check(t, inRoot(heap, "cabinet", func(m *gc.Mutator, c *cabinet) {
		for rng, i := rand.New(rand.NewPCG(2, 2)), 0; i < 300; i++ {
			c.change(t, rng, m, model)
		}
	}))
	check(t, inRoot(heap, "divided", func(m *gc.Mutator, d *dividedMaps) {
		for i := range dividedKeys {
			*d.ByNumber.Put(m, uint16(i)), *d.ByText.Put(m, strconv.Itoa(i)) = uint8(i), uint8(i)
		}
	}))
	return model
}

const dividedKeys = 300

type dividedMaps struct {
	ByNumber container.Map[uint16, uint8]
	ByText   container.Map[string, uint8]
}

// unpack returns a copy of a kept file. The files were written by earlier releases, and are
// never regenerated: they hold the containers' klasses, hashes and encodings as every release
// must read them.
func unpack(t *testing.T, name string) string {
	packed, path := must(os.Open(filepath.Join("testdata", name+".gz"))), filepath.Join(t.TempDir(), name)
	defer packed.Close()
	check(t, os.WriteFile(path, must(io.ReadAll(must(gzip.NewReader(packed)))), 0o600))
	return path
}

// openKept calls f with a kept file, opened in every way.
func openKept(t *testing.T, name string, f func(*gc.Heap)) {
	path := unpack(t, name)
	want := fill(t, newHeap(t, gc.Options{}))
	for _, c := range gc.Collectors() {
		for _, open := range []func(string, gc.Options) (*gc.Heap, error){gc.Open, gc.OpenTrusted} {
			heap := must(open(path, gc.Options{Collector: c, MaxSize: 2 << 20, Verify: true}))
			check(t, heap.Collect())
			check(t, withShelf(heap, func(m *gc.Mutator, s *shelf) {
				if got := read(t, m, s); !got.equal(want) {
					t.Errorf("%v:\ngot  %v\nwant %v", c, got, want)
				}
			}))
			f(heap)
			check(t, heap.Verify())
			check(t, heap.Close())
		}
	}
}

func TestVersion1(t *testing.T) { openKept(t, "v1.heap", func(*gc.Heap) {}) }

func TestVersion2(t *testing.T) {
	want := fillVersion2(t, newHeap(t, gc.Options{}))
	openKept(t, "v2.heap", func(heap *gc.Heap) {
		check(t, inRoot(heap, "cabinet", func(m *gc.Mutator, c *cabinet) { c.compare(t, m, want) }))
		check(t, inRoot(heap, "divided", func(m *gc.Mutator, d *dividedMaps) {
			for i := range dividedKeys {
				byNumber, byText := d.ByNumber.Get(m, uint16(i)), d.ByText.Get(m, strconv.Itoa(i))
				if byNumber == nil || byText == nil || *byNumber != uint8(i) || *byText != uint8(i) {
					t.Fatalf("key %d is lost", i)
				}
			}
		}))
	})
}

// fillVersion3 makes the changes that testdata/v3.heap.gz holds besides those of fill. It too was
// written with tables of 64 slots.
func fillVersion3(t *testing.T, heap *gc.Heap) *plainDrawer {
	model := newPlainDrawer()
	check(t, inRoot(heap, "drawer", func(m *gc.Mutator, d *drawer) {
		for rng, i := rand.New(rand.NewPCG(3, 3)), 0; i < 1500; i++ {
			d.change(rng, m, model)
		}
	}))
	check(t, inRoot(heap, "inline", func(m *gc.Mutator, byLength *inlineMaps) {
		for form := range byLength.Maps {
			for i := range dividedKeys {
				*byLength.Maps[form].Put(m, inlineKey(form, i)) = uint8(i)
			}
		}
	}))
	return model
}

// inlineMaps has a Map for each width of key that an entry may hold.
type inlineMaps struct {
	Maps [3]container.Map[string, uint8]
}

func inlineKey(form, i int) string { return fmt.Sprintf("%0*d", 11+8*form, i) }

func TestVersion3(t *testing.T) {
	want := fillVersion3(t, newHeap(t, gc.Options{}))
	openKept(t, "v3.heap", func(heap *gc.Heap) {
		check(t, inRoot(heap, "drawer", func(m *gc.Mutator, d *drawer) { d.compare(t, m, want) }))
		check(t, inRoot(heap, "inline", func(m *gc.Mutator, byLength *inlineMaps) {
			for form := range byLength.Maps {
				if container.CensusOf(m, &byLength.Maps[form]).Inline == 0 {
					t.Errorf("Map %d has no key in an entry", form)
				}
				for i := range dividedKeys {
					if got := byLength.Maps[form].Get(m, inlineKey(form, i)); got == nil || *got != uint8(i) {
						t.Fatalf("key %d of Map %d is lost", i, form)
					}
				}
			}
		}))
	})
}
