package gc_test

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/heapkit/heapkit/freelist"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/snapshot"
	"github.com/heapkit/heapkit/walker"
)

type opener func(string, gc.Options) (*gc.Heap, error)

var openers = map[string]opener{"verified": gc.Open, "trusted": gc.OpenTrusted}

func (open opener) must(t *testing.T, path string, o gc.Options) *gc.Heap {
	t.Helper()
	heap, err := open(path, o)
	if err != nil {
		t.Fatal(err)
	}
	return closeLater(t, heap)
}

func saveAsItIs(heap *gc.Heap, path string) error {
	return heap.Inspect(func(view *walker.Heap) error { return snapshot.Save(path, view) })
}

func TestEveryCollectorOpensEveryOthersSnapshot(t *testing.T) {
	const n = 6000 // a few landmarks' worth
	eachCollector(t, gc.Options{MaxSize: 4 << 20}, func(t *testing.T, _ gc.Collector, heap *gc.Heap, nodes *gc.Type[node]) {
		var hash layout.Hash
		do(t, heap, func(m *gc.Mutator) {
			list := must(gc.NamedRoot[node](m, "list"))
			push(m, nodes, gc.NewRoot[node](m, 0), 100) // which no other process could release
			push(m, nodes, list, n-10)
			minor(m)
			push(m, nodes, list, 10)
			hash = m.Hash(list.Get(m).Ref())
		})
		for _, save := range []func(*gc.Heap, string) error{saveAsItIs, (*gc.Heap).Save} {
			path := filepath.Join(t.TempDir(), "list.heap")
			if err := save(heap, path); err != nil {
				t.Fatal(err)
			}
			for _, o := range longVariants() {
				for _, open := range openers {
					if o.MaxSize = 4 << 20; o.FreeList == 0 {
						useOpened(t, open.must(t, path, o), n, hash)
					}
				}
			}
		}
	})
}

// useOpened hangs young objects on old ones all over the heap, and collects.
func useOpened(t *testing.T, heap *gc.Heap, n int64, hash layout.Hash) {
	nodes := must(gc.Register[node](heap))
	do(t, heap, func(m *gc.Mutator) {
		list := must(gc.NamedRoot[node](m, "list"))
		for p := list.Get(m); !p.IsNil(); p = p.In(m).Left.Get() {
			if p.In(m).Key%100 == 0 {
				p.In(m).Right.Set(m, nodes.New(m))
			}
		}
		minor(m)
		m.Collect()
		if got := checkList(t, m, list.Get(m)); got != n || m.Hash(list.Get(m).Ref()) != hash {
			t.Errorf("%d nodes, or another hash", got)
		}
	})
	if got := heap.Stats().Used / nodes.Size(); got != layout.Size(n+n/100) {
		t.Errorf("%d objects are left", got)
	}
}

func TestSaveMayReplaceATrustedFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "list.heap")
	if err := newHeap(t, gc.Options{}).Save(path); err != nil {
		t.Fatal(err)
	}
	for round := range int64(3) {
		heap := opener(gc.OpenTrusted).must(t, path, gc.Options{})
		do(t, heap, func(m *gc.Mutator) {
			push(m, must(gc.Register[node](heap)), must(gc.NamedRoot[node](m, "list")), 5000)
		})
		if err := heap.Save(path); err != nil {
			t.Fatal(err)
		}
		do(t, heap, func(m *gc.Mutator) {
			list := must(gc.NamedRoot[node](m, "list"))
			if n := checkList(t, m, list.Get(m)); n != 5000*(round+1) {
				t.Errorf("%d nodes in round %d", n, round)
			}
			list.Release()
			m.Collect() // and what is freed must not read as the file again
			if fresh := gc.NewBytes(m, 20<<20).In(m).Slice(); string(fresh) != string(make([]byte, len(fresh))) {
				t.Error("a new array is not zeroed")
			}
		})
	}
}

func TestAChangedStructNamesItsField(t *testing.T) {
	path := filepath.Join(t.TempDir(), "list.heap")
	heap := newHeap(t, gc.Options{})
	do(t, heap, func(m *gc.Mutator) { push(m, must(gc.Register[node](heap)), must(gc.NamedRoot[node](m, "list")), 1) })
	if err := heap.Save(path); err != nil {
		t.Fatal(err)
	}
	changes := map[string]func(*gc.Heap) error{}
	{
		type node struct {
			Left, Right gc.Field[node]
			Key         float64
		}
		changes[`field "Key" was int64 at offset 24, and is now float64`] = refusal[node]
	}
	{
		type node struct{ Left, Right gc.Field[node] }
		changes[`field "Key" is gone`] = refusal[struct{ Indirect gc.Field[node] }]
	}
	{
		type node struct {
			Left, Right gc.Field[node]
			Key, Extra  int64
		}
		changes[`field "Extra" is new`] = refusal[node]
	}
	{
		type node struct {
			Left  gc.Field[node]
			Right gc.Field[gc.Bytes]
			Key   int64
		}
		changes[`field "Right" was ref to gc_test.node at offset 20, and is now ref to byte[]`] = refusal[node]
	}
	changes[`root "list": unsuitable type: the object at 0x10000 is a gc_test.node, not a byte[]`] = func(heap *gc.Heap) error {
		return heap.Do(func(m *gc.Mutator) error { _, err := gc.NamedRoot[gc.Bytes](m, "list"); return err })
	}
	for want, use := range changes {
		wantError(t, use(opener(gc.Open).must(t, path, gc.Options{})), gc.ErrBadType, want)
	}
}

func TestOpenRefusals(t *testing.T) {
	dir := t.TempDir()
	file := func(name string) string { return filepath.Join(dir, name) }
	heap := newHeap(t, gc.Options{Collector: gc.Compact, ConservativeObjects: true})
	do(t, heap, func(m *gc.Mutator) { must(gc.NamedRoot[gc.Bytes](m, "big")).Set(m, gc.NewBytes(m, 700<<10)) })
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	check(heap.Save(file("big")))
	must(gc.RegisterArray[gc.Word](heap))
	check(heap.Save(file("words")))
	manual := must(freelist.New(freelist.Options{}))
	defer manual.Close()
	check(manual.Inspect(func(view *walker.Heap) error { return snapshot.Save(file("manual"), view) }))
	content := must(os.ReadFile(file("big")))
	check(os.WriteFile(file("cut"), content[:len(content)-1], 0o600))
	check(os.WriteFile(file("text"), fmt.Appendf(nil, "%200s", "words"), 0o600))
	content[len(content)/2]++
	check(os.WriteFile(file("damaged"), content, 0o600))

	for mode, open := range openers {
		for _, c := range []struct {
			name string
			o    gc.Options
			want error
		}{
			{"missing", gc.Options{}, fs.ErrNotExist},
			{"cut", gc.Options{}, snapshot.ErrTruncated},
			{"text", gc.Options{}, snapshot.ErrNotSnapshot},
			{"manual", gc.Options{}, gc.ErrBadType},
			{"words", gc.Options{}, gc.ErrBadType},
			{"big", gc.Options{Workers: -1}, gc.ErrBadOptions},
			{"big", gc.Options{MaxSize: 512 << 10}, gc.ErrOutOfMemory},
			{"big", gc.Options{MaxSize: 1 << 20, Collector: gc.Copy}, gc.ErrOutOfMemory},
			{"damaged", gc.Options{}, snapshot.ErrDamaged},
		} {
			if c.name != "damaged" || mode != "trusted" {
				_, err := open(file(c.name), c.o)
				wantError(t, err, c.want, c.name)
			}
		}
	}
	wantError(t, heap.Save(file("missing/x")), fs.ErrNotExist)
}

func TestLoadKeepsEveryRootAndRefusesDamage(t *testing.T) {
	heap := newHeap(t, gc.Options{})
	nodes := must(gc.Register[node](heap))
	do(t, heap, func(m *gc.Mutator) {
		push(m, nodes, gc.NewRoot[node](m, 0), 10)
		m.Pin(nodes.New(m).Ref())
		nodes.New(m)
	})
	err := heap.Inspect(func(view *walker.Heap) error {
		if left := census(t, closeLater(t, must(gc.Load(view, gc.Options{MaxSize: 1 << 20})))); len(left) != 11 {
			t.Errorf("%d objects were loaded", len(left))
		}
		view.Roots[0].Ref++
		_, err := gc.Load(view, gc.Options{})
		return err
	})
	wantError(t, err, gc.ErrCorrupt)
}

func TestASnapshotOpensWhereverItsLiveDataFits(t *testing.T) {
	path := filepath.Join(t.TempDir(), "high.heap")
	source := newHeap(t, gc.Options{Collector: gc.Sweep, MaxSize: 8 << 20})
	do(t, source, func(m *gc.Mutator) {
		gc.NewRoot(m, gc.NewBytes(m, 5<<20)) // which the file holds, and no other process can reach
		push(m, must(gc.Register[node](source)), must(gc.NamedRoot[node](m, "list")), 500)
	})
	must(0, source.Save(path))
	for _, c := range gc.Collectors() {
		for _, size := range []layout.Size{64 << 10, 8 << 20} {
			for _, open := range openers {
				do(t, open.must(t, path, gc.Options{Collector: c, MaxSize: size}), func(m *gc.Mutator) {
					if n := checkList(t, m, must(gc.NamedRoot[node](m, "list")).Get(m)); n != 500 {
						t.Errorf("%v, %d bytes: %d nodes", c, size, n)
					}
				})
			}
		}
	}
}

func TestAnAmbiguousWordMayHoldAnObjectInCopysUpperHalf(t *testing.T) {
	type holder struct{ Word gc.Word }
	path, o := filepath.Join(t.TempDir(), "word.heap"), gc.Options{Collector: gc.Copy, MaxSize: 1 << 20, ConservativeObjects: true}
	source := newHeap(t, o)
	do(t, source, func(m *gc.Mutator) {
		m.Collect()
		root, held := must(gc.NamedRoot[holder](m, "root")), gc.NewBytes(m, 5)
		copy(held.In(m).Slice(), "whole")
		root.Set(m, must(gc.Register[holder](source)).New(m))
		root.Get(m).In(m).Word = gc.Word(held.Ref().Addr())
	})
	must(0, source.Save(path))
	for _, open := range openers {
		do(t, open.must(t, path, o), func(m *gc.Mutator) {
			for range 3 {
				held := layout.Addr(must(gc.NamedRoot[holder](m, "root")).Get(m).In(m).Word).Ref()
				if got := string(m.Data(held)); got != "whole" {
					t.Errorf("the word leads to %q", got)
				}
				m.Collect()
			}
		})
	}
}
