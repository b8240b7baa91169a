package gc_test

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/snapshot"
	"github.com/heapkit/heapkit/walker"
)

// beside are options with which even a small heap is saved beside the mutators.
var beside = gc.FineGrained(gc.Options{MaxSize: 16 << 20})

// beginSave returns a save that has run its first pause, and the path of its file.
func beginSave(t *testing.T, heap *gc.Heap) (*gc.SteppedSave, string) {
	file := must(os.Create(filepath.Join(t.TempDir(), "stepped.heap")))
	t.Cleanup(func() { file.Close() })
	return must(heap.BeginSave(file)), file.Name()
}

func inspectFile(t *testing.T, path string, f func(*walker.Heap)) {
	saved := must(snapshot.Open(path, snapshot.Options{}))
	defer saved.Close()
	if err := saved.Inspect(func(view *walker.Heap) error { f(view); return nil }); err != nil {
		t.Fatal(err)
	}
}

func TestEverySnapshotHasTheRightTotal(t *testing.T) {
	cases := map[string]gc.Options{"large": {}, "debug": {Debug: true}, "hurried": {PauseTarget: 1}}
	for _, c := range gc.Collectors() {
		cases[c.String()] = gc.Options{Collector: c}
	}
	for name, o := range cases {
		t.Run(name, func(t *testing.T) {
			size, path := layout.Size(6<<20), filepath.Join(t.TempDir(), "bank.heap")
			if o.MaxSize = 32 << 20; o.Debug || testing.Short() {
				size, o = 16<<10, gc.FineGrained(o)
			} else if name != "large" {
				size, o = 256<<10, gc.FineGrained(o)
			}
			heap := newHeap(t, o)
			newBank(t, heap, size)
			for range 2 { // the second time, the heap is mapped from the file that it replaces
				stop := openBank(t, heap).trade(t, 2)
				for range 2 {
					must(0, heap.Save(path))
					checkSavedBank(t, path)
				}
				stop()
				openBank(t, heap).check(t)
				heap = opener(gc.OpenTrusted).must(t, path, o)
			}
		})
	}
}

func TestOnlyALargeHeapWithATargetIsSavedBesideTheMutators(t *testing.T) {
	for _, c := range []struct {
		size    int
		o       gc.Options
		stopped bool
	}{
		{4 << 20, gc.Options{}, true},
		{6 << 20, gc.Options{}, false},
		{6 << 20, gc.Options{Collector: gc.Compact}, false},
		{6 << 20, gc.Options{Collector: gc.Compact, PauseTarget: gc.NoPauseTarget}, true},
	} {
		heap, events := recording(t, c.o)
		do(t, heap, func(m *gc.Mutator) { gc.NewRoot(m, gc.NewBytes(m, c.size)) })
		must(0, heap.Save(filepath.Join(t.TempDir(), "heap")))
		if (count(*events, gc.KindFull) > 0) != c.stopped || (count(*events, gc.KindSave) > 0) == c.stopped {
			t.Errorf("%d bytes, %v: %+v", c.size, c.o.Collector, *events)
		}
	}
}

// A pause that does a save's copying has a phase for it, and may be as long as that takes.
func copyingPauses(events []gc.Event) int {
	return len(slices.DeleteFunc(slices.Clone(events), func(e gc.Event) bool {
		return !slices.ContainsFunc(e.Phases, func(p gc.Phase) bool { return p.Name == "save" })
	}))
}

func TestASaveThatLagsCausesNoRefusalAndNoLongPause(t *testing.T) {
	for name, o := range longVariants() {
		if o.Debug || o.PauseTarget == gc.NoPauseTarget {
			continue
		}
		t.Run(name, func(t *testing.T) {
			o.MaxSize = 16 << 20
			heap, events := recording(t, o)
			b := newBank(t, heap, 2<<20)
			save, path := beginSave(t, heap)
			*events = nil
			var during []gc.Event
			do(t, heap, func(m *gc.Mutator) {
				// Only the mutator's pacing takes this save forward. It allocates four times the
				// heap, and half of that lives for too long to die young.
				var kept [1500]*gc.Root[gc.Bytes]
				for i := range kept {
					kept[i] = gc.NewRoot[gc.Bytes](m, 0)
				}
				for i := 0; i < 16_000 && save.Copying(); i++ {
					during = *events
					kept[i%len(kept)].Set(m, gc.NewBytes(m, 2000))
					gc.NewBytes(m, 2000)
					m.Safepoint()
				}
			})
			can := o.Collector.Capabilities()
			if short := count(during, gc.KindMinor) + count(during, gc.KindReconcile); short == 0 && (can.Generations || can.Counts) {
				t.Error("no collection went on")
			}
			// The cycle may have a pause when it first asks.
			if n, idle := copyingPauses(*events), count(during, gc.KindRemark); n > 0 || idle > 1 {
				t.Errorf("%d pauses had to copy, and a cycle that must wait had %d", n, idle)
			}
			must(0, save.End())
			checkSavedBank(t, path)
			b.check(t)
		})
	}
}

func TestTheFirstTryAfterADropSucceedsDuringASave(t *testing.T) {
	cases := []gc.Options{{Collector: gc.RefCount, NoBackupTrace: true}}
	for _, c := range gc.Collectors() {
		cases = append(cases, gc.Options{Collector: c})
	}
	for _, o := range cases {
		o.MaxSize = 4 << 20
		heap, size := newHeap(t, o), 2<<20
		if o.Collector == gc.Copy {
			size /= 2
		}
		var held *gc.Root[gc.Bytes]
		fill := func(m *gc.Mutator) error { held = gc.NewRoot(m, gc.NewBytes(m, size)); return nil }
		newBank(t, heap, 64<<10)
		must(0, heap.Do(fill))
		save, path := beginSave(t, heap)
		held.Release()
		wantError(t, heap.Do(fill), gc.ErrOutOfMemory)
		if err := heap.Do(fill); err != nil {
			t.Errorf("%v: %v", o.Collector, err)
		}
		must(0, save.End())
		checkSavedBank(t, path)
	}
}

func TestCountingFreesWhatDiedDuringASave(t *testing.T) {
	heap := newHeap(t, gc.Options{Collector: gc.RefCount, NoBackupTrace: true, Stress: true})
	b := newBank(t, heap, 256<<10)
	save, path := beginSave(t, heap)
	b.accounts.Release()
	do(t, heap, (*gc.Mutator).Safepoint)
	must(0, save.End())
	checkSavedBank(t, path)
	if do(t, heap, (*gc.Mutator).Safepoint); heap.Stats().Used != 0 {
		t.Errorf("%d bytes are left", heap.Stats().Used)
	}
}

func TestCollectCopiesBeforeItStopsTheWorld(t *testing.T) {
	heap, events := recording(t, beside)
	newBank(t, heap, 64<<10)
	for _, collect := range []func(){func() { must(0, heap.Collect()) }, func() { do(t, heap, (*gc.Mutator).Collect) }} {
		save, path := beginSave(t, heap)
		*events = nil
		if collect(); save.Copying() || copyingPauses(*events) > 0 {
			t.Errorf("still copying: %v, after %+v", save.Copying(), *events)
		}
		must(0, save.End())
		checkSavedBank(t, path)
	}
}

func TestASaveKeepsTheOrderOfTheRoots(t *testing.T) {
	overtakers := map[string]func(*gc.Mutator, []*gc.Root[gc.Bytes]){
		"collection": func(m *gc.Mutator, _ []*gc.Root[gc.Bytes]) { m.Collect() },
		"store":      func(m *gc.Mutator, roots []*gc.Root[gc.Bytes]) { roots[3].Set(m, 0) },
		"release":    func(_ *gc.Mutator, roots []*gc.Root[gc.Bytes]) { roots[1].Release() },
	}
	for name, overtake := range overtakers {
		t.Run(name, func(t *testing.T) {
			heap, want := newHeap(t, beside), []uint32{1, 2, 3, 4, 5, 6}
			var roots []*gc.Root[gc.Bytes]
			do(t, heap, func(m *gc.Mutator) {
				for _, length := range want {
					roots = append(roots, gc.NewRoot(m, gc.NewBytes(m, int(length))))
				}
			})
			save, path := beginSave(t, heap)
			do(t, heap, func(m *gc.Mutator) { overtake(m, roots) })
			must(0, save.End())
			inspectFile(t, path, func(view *walker.Heap) {
				var got []uint32
				for _, r := range view.Roots {
					got = append(got, *view.Memory.Length(r.Ref.Addr()))
				}
				if !slices.Equal(got, want) {
					t.Errorf("the roots hold arrays of %v bytes, want %v", got, want)
				}
			})
		})
	}
}

func TestAMutatorCopiesOnlyWhatItMayChange(t *testing.T) {
	heap := newHeap(t, beside)
	var slots *gc.Root[gc.Array[gc.ValueField]]
	var plain *gc.Root[gc.Bytes]
	do(t, heap, func(m *gc.Mutator) {
		slots, plain = gc.NewRoot(m, must(gc.RegisterArray[gc.ValueField](heap)).New(m, 32<<10)), gc.NewRoot(m, gc.NewBytes(m, 256<<10))
	})
	save, _ := beginSave(t, heap)
	do(t, heap, func(m *gc.Mutator) {
		slots.Get(m).In(m).At(1000).Set(m, layout.IntValue(1))
		if m.Len(plain.Get(m).Ref()); save.Progress() > 0.01 {
			t.Errorf("one store has copied %v of the heap", save.Progress())
		}
		if plain.Get(m).In(m); save.Progress() < 0.49 || save.Progress() > 0.51 {
			t.Errorf("In has copied %v of the heap, for half of it", save.Progress())
		}
	})
	must(0, save.End())
}

func TestTheFileHasWhatIsLiveAndNoMore(t *testing.T) {
	eachCollector(t, beside, func(t *testing.T, c gc.Collector, heap *gc.Heap, _ *gc.Type[node]) {
		path := filepath.Join(t.TempDir(), "texts.heap")
		var last gc.Ref
		finalized := false
		do(t, heap, func(m *gc.Mutator) {
			text := func(s string) gc.Ptr[gc.Bytes] {
				p := gc.NewBytes(m, 20<<10*len(s))
				copy(p.In(m).Slice(), bytes.Repeat([]byte(s), 20<<10))
				return p
			}
			dying := []*gc.Root[gc.Bytes]{gc.NewRoot(m, text("dead, first")), gc.NewRoot(m, text("dead, finalizable"))}
			m.AddFinalizer(dying[1].Get(m).Ref(), func(*gc.Mutator, gc.Ref) { finalized = true })
			gc.NewRoot(m, gc.NewBytes(m, 1<<20)) // zeros, which move to where the dead were
			named := must(gc.NamedRoot[gc.Bytes](m, "named"))
			named.Set(m, text("by name"))
			gc.NewHandle(m, text("by handle"))
			m.Pin(text("by pin").Ref())
			dying = append(dying, gc.NewRoot(m, text("dead, last")))
			m.Collect()
			for _, root := range dying {
				root.Release()
			}
			last = named.Get(m).Ref()
			m.Blocking(func() { must(0, heap.Save(path)) })
		})
		content := must(os.ReadFile(path))
		for _, text := range []string{"by name", "by handle", "by pin", "dead"} {
			if bytes.Contains(content, []byte(text)) == (text == "dead") {
				t.Errorf("%q is in the file: %v", text, text == "dead")
			}
		}
		inspectFile(t, path, func(view *walker.Heap) {
			live := gc.BytesSize(1<<20) + 3*gc.BytesSize(0) + layout.Size(20<<10*len("by name"+"by handle"+"by pin"))
			named := view.Roots[slices.IndexFunc(view.Roots, func(r walker.Root) bool { return r.Name == "named" })]
			if moves := c.Capabilities().Moves; len(view.Spaces) != 1 || moves && view.Spaces[0].Size() != live || !moves && named.Ref != last {
				t.Errorf("%d bytes are live, with %v at %v, and the file has %v", live, named, last, view.Spaces)
			}
			var again bytes.Buffer
			if must(0, snapshot.Write(&again, view)); view.Origin != c.String() || !bytes.Equal(again.Bytes(), content) {
				t.Errorf("the file of %q is not the one that its heap would give", view.Origin)
			}
		})
		if finalized {
			t.Error("collecting the copy ran a finalizer")
		}
	})
}

func TestAnEmptyHeapIsSaved(t *testing.T) {
	eachCollector(t, beside, func(t *testing.T, _ gc.Collector, heap *gc.Heap, _ *gc.Type[node]) {
		path := filepath.Join(t.TempDir(), "empty.heap")
		must(0, heap.Save(path))
		if left := census(t, opener(gc.Open).must(t, path, gc.Options{})); len(left) > 0 {
			t.Errorf("it has %v", left)
		}
	})
}
