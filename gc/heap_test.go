package gc_test

import (
	"errors"
	"fmt"
	"math"
	"syscall"
	"testing"

	"github.com/heapkit/heapkit/freelist"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

func TestImpossibleOptions(t *testing.T) {
	for want, o := range map[string]gc.Options{
		"MaxSize is -1":                {MaxSize: -1},
		"MaxSize is 100,":              {MaxSize: 100},
		"MaxSize is 34359738376":       {MaxSize: layout.MaxHeap + 8},
		"Workers is -1":                {Workers: -1},
		"Growth":                       {Growth: -5},
		"EdenSize is 1048576":          {MaxSize: 1 << 20, EdenSize: 1 << 20},
		"SurvivorRatio is -1":          {SurvivorRatio: -1},
		"TargetSurvivorRatio is 101":   {TargetSurvivorRatio: 101},
		"MaxTenuringThreshold is 16":   {MaxTenuringThreshold: 16},
		"LargeObjectSize is 8":         {LargeObjectSize: 8},
		"PauseTarget is negative":      {PauseTarget: -2},
		"collects in one pause":        {Collector: gc.Compact, PauseTarget: 1},
		"StallTimeout":                 {StallTimeout: -1},
		"no collector 9":               {Collector: 9},
		"no barrier 9":                 {Barrier: 9},
		"no remembered set 9":          {RememberedSet: 9},
		"policy":                       {FreeList: 9},
		"sweep collector has no gener": {Collector: gc.Sweep, RememberedSet: gc.SlotSet},
		"compact collector has no choice of free list": {Collector: gc.Compact, FreeList: freelist.BestFit},
		"no choice of marking barrier":                 {Barrier: gc.IncrementalUpdate},
		"does not count references":                    {NoBackupTrace: true},
		"needs a write barrier":                        {ConservativeObjects: true},
		"or choose NoPauseTarget":                      {RememberedSet: gc.CardTable},
		"conditional remembered set":                   {RememberedSet: gc.ConditionalCard, MaxSize: 8 << 20},
		"object remembered set":                        {SweepOld: true, RememberedSet: gc.ObjectSet},
	} {
		_, err := gc.New(o)
		wantError(t, err, gc.ErrBadOptions, want)
	}
}

func roundTrip[E interface {
	comparable
	fmt.Stringer
	MarshalText() ([]byte, error)
}, P interface {
	*E
	UnmarshalText([]byte) error
}](t *testing.T, values ...E) {
	for _, want := range values {
		var got E
		text := must(want.MarshalText())
		if err := P(&got).UnmarshalText(text); err != nil || got != want || string(text) != want.String() {
			t.Errorf("%v came back as %v, %v", want, got, err)
		}
		if err := P(&got).UnmarshalText([]byte("nonesuch")); err == nil {
			t.Errorf("%T accepted an unknown name", got)
		}
	}
}

func TestNamesRoundTrip(t *testing.T) {
	roundTrip(t, gc.Collectors()...)
	roundTrip(t, gc.CardTable, gc.ConditionalCard, gc.ObjectSet, gc.SlotSet)
	roundTrip(t, gc.SnapshotAtTheBeginning, gc.IncrementalUpdate)
}

func TestEverySystemCallMayBeRefused(t *testing.T) {
	for name, o := range variants() {
		o.MaxSize = 1 << 20
		for allowed := 0; ; allowed++ {
			calls := 0
			heap, err := gc.New(gc.OnHost(vm.Host{Refuse: func(string) error {
				if calls++; calls > allowed {
					return syscall.ENOMEM
				}
				return nil
			}}, o))
			if err == nil {
				if heap.Close(); allowed < 4 {
					t.Errorf("%s needed only %d calls", name, allowed)
				}
				break
			}
			wantError(t, err, gc.ErrOutOfMemory, "cannot")
			wantError(t, err, syscall.ENOMEM)
		}
	}
}

func TestInvalidSizes(t *testing.T) {
	eachCollector(t, gc.Options{MaxSize: 1 << 20}, func(t *testing.T, _ gc.Collector, heap *gc.Heap, _ *gc.Type[node]) {
		arrays := must(gc.RegisterArray[[1 << 20]byte](heap))
		for n, want := range map[int]error{
			-1: gc.ErrBadSize, math.MinInt: gc.ErrBadSize, math.MaxInt: gc.ErrBadSize,
			1 << 32: gc.ErrBadSize, 1<<32 - 1: gc.ErrOutOfMemory, 2 << 20: gc.ErrOutOfMemory,
		} {
			wantError(t, heap.Do(func(m *gc.Mutator) error { gc.NewBytes(m, n); return nil }), want)
			wantError(t, heap.Do(func(m *gc.Mutator) error { arrays.New(m, n); return nil }), want)
			wantError(t, heap.Do(func(m *gc.Mutator) error { return m.Reserve(arrays.Size(n)) }), want)
			wantError(t, heap.Do(func(m *gc.Mutator) error { return m.Reserve(gc.BytesSize(n) + 64) }), want)
		}
	})
}

// Each way to allocate is run until the heap is full of what is live, with safepoints
// between, so that promotion and evacuation run out of room too.
func TestOutOfMemoryLosesNothing(t *testing.T) {
	const size = 1 << 20
	for name, o := range longVariants() {
		// Near the limit there are a great many collections, too many for a quick run to verify each.
		if o.MaxSize, o.Verify = size, *thorough; o.Debug {
			continue
		}
		for site, length := range map[string]int{"instance": -1, "small array": 40, "medium array": 3000, "large array": 40 << 10} {
			t.Run(name+"/"+site, func(t *testing.T) {
				t.Parallel()
				heap := newHeap(t, o)
				links := must(gc.Register[link](heap))
				var root *gc.Root[link]
				var count int
				do(t, heap, func(m *gc.Mutator) { root = gc.NewRoot[link](m, 0) })
				grow := func(m *gc.Mutator) error {
					for ; ; count++ {
						m.Safepoint()
						p := links.New(m)
						if p.In(m).Next.Set(m, root.Get(m)); length >= 0 {
							p.In(m).Payload.Set(m, gc.NewBytes(m, length))
							*p.In(m).Payload.Get().In(m).At(length - 1) = byte(count)
						}
						root.Set(m, p)
					}
				}
				wantError(t, heap.Do(grow), gc.ErrOutOfMemory)
				wantError(t, heap.Do(grow), gc.ErrOutOfMemory)
				if used, usable := heap.Stats().Used, layout.Size(size); used < usable*9/10 && (o.Collector != gc.Copy || used < usable*9/20) {
					t.Errorf("out of memory with only %d bytes used", used)
				}
				do(t, heap, func(m *gc.Mutator) {
					for p := root.Get(m); !p.IsNil(); p = p.In(m).Next.Get() {
						if count--; length >= 0 && *p.In(m).Payload.Get().In(m).At(length - 1) != byte(count) {
							t.Fatalf("link %d is damaged", count)
						}
					}
					root.Set(m, 0)
					if err := m.Reserve(size / 3); err != nil || count != 0 {
						t.Errorf("%d links were lost; after dropping all: %v", count, err)
					}
				})
			})
		}
	}
}

func TestTheSafepointAfterAFailureCollects(t *testing.T) {
	eachCollector(t, gc.Options{MaxSize: 1 << 20}, func(t *testing.T, _ gc.Collector, heap *gc.Heap, nodes *gc.Type[node]) {
		wantError(t, heap.Do(func(m *gc.Mutator) error {
			for {
				nodes.New(m)
			}
		}), gc.ErrOutOfMemory, "32 bytes", "1048576")
		if n := heap.Stats().Collections; n != 0 {
			t.Errorf("%d collections with no safepoint", n)
		}
		do(t, heap, func(m *gc.Mutator) { gc.NewBytes(m, 400<<10) })
	})
}

func TestOneObjectMayTakeTheWholeHeap(t *testing.T) {
	const size = 1 << 20
	eachCollector(t, gc.Options{MaxSize: size}, func(t *testing.T, c gc.Collector, heap *gc.Heap, _ *gc.Type[node]) {
		whole := size
		if c == gc.Copy {
			whole /= 2
		}
		for range 2 {
			do(t, heap, func(m *gc.Mutator) {
				root := gc.NewRoot(m, gc.NewBytes(m, whole-layout.ArrayHeader))
				m.Collect()
				if n := root.Get(m).In(m).Len(); n != whole-layout.ArrayHeader {
					t.Errorf("length %d", n)
				}
				root.Release()
				m.Collect()
			})
		}
	})
}

func TestAFailureMayBeRecovered(t *testing.T) {
	heap := newHeap(t, gc.Options{MaxSize: 1 << 20})
	overflow := func(m *gc.Mutator) {
		defer func() { wantError(t, recover().(error), gc.ErrOutOfMemory) }()
		gc.NewBytes(m, 2<<20)
	}
	do(t, heap, overflow)
	other := errors.New("another panic")
	defer func() { wantError(t, recover().(error), other) }()
	do(t, heap, func(m *gc.Mutator) {
		overflow(m)
		panic(other)
	})
}

func TestUseAfterClose(t *testing.T) {
	eachCollector(t, gc.Options{MaxSize: 1 << 20}, func(t *testing.T, _ gc.Collector, heap *gc.Heap, nodes *gc.Type[node]) {
		var kept *gc.Mutator
		var root *gc.Root[node]
		var p gc.Ptr[node]
		do(t, heap, func(m *gc.Mutator) { kept, p = m, nodes.New(m); root = gc.NewRoot(m, p) })
		if err := errors.Join(heap.Close(), heap.Close()); err != nil {
			t.Fatal(err)
		}
		_, register := gc.Register[int](heap)
		_, define := heap.Define(layout.Klass{Name: "k"})
		for _, err := range []error{heap.Do(nil), heap.Collect(), heap.Verify(), register, define} {
			wantError(t, err, gc.ErrClosed)
		}
		for _, use := range []func(){
			func() { nodes.New(kept) }, func() { p.In(kept) }, func() { root.Get(kept) }, kept.Collect, kept.Safepoint,
			func() { gc.NewBytes(kept, 1) }, func() { kept.Hash(p.Ref()) }, func() { gc.NewHandle(kept, p) },
		} {
			wantMisuse(t, use, "outside its Do")
		}
		if root.Release(); heap.Stats().Allocated == 0 {
			t.Error("Stats forgot the allocation")
		}
	})
}

func TestMisuseIsCaughtInEveryMode(t *testing.T) {
	heap, other := newHeap(t, gc.Options{MaxSize: 1 << 20}), newHeap(t, gc.Options{MaxSize: 1 << 20})
	nodes, foreign := must(gc.Register[node](heap)), must(gc.Register[node](other))
	var theirs *gc.Root[node]
	var old gc.Handle[node]
	do(t, other, func(m *gc.Mutator) { theirs = gc.NewRoot(m, foreign.New(m)) })
	do(t, heap, func(m *gc.Mutator) { old = gc.NewHandle(m, nodes.New(m)) })
	do(t, heap, func(m *gc.Mutator) {
		p := nodes.New(m)
		released, scope := gc.NewRoot(m, p), m.OpenScope()
		closed := gc.NewHandle(m, p)
		released.Release()
		released.Release()
		scope.Close()
		gc.NewHandle(m, p)
		for want, use := range map[string]func(){
			"nil reference to gc_test.node": func() { p.In(m).Left.Get().In(m) },
			"following a nil reference":     func() { m.Hash(layout.Nil) },
			"in a Go variable":              func() { new(node).Left.Set(m, p) },
			"belongs to another heap":       func() { foreign.New(m) },
			"root of another heap":          func() { theirs.Get(m) },
			"after Release":                 func() { released.Set(m, p) },
			"after its scope":               func() { closed.Get(m) },
			"or Do ended":                   func() { old.Get(m) },
			"no such slot at offset 24":     func() { m.Store(p.Ref(), 24, p.Ref()) },
			"no such slot at offset 18":     func() { m.Load(p.Ref(), 18) },
			"no such slot at offset 16":     func() { m.LoadValue(p.Ref(), 16) },
			"not an array":                  func() { nodes.Klass().NewArray(m, 1) },
			"inside Blocking":               func() { m.Blocking(func() { nodes.New(m) }) },
		} {
			wantMisuse(t, use, want)
		}
	})
}
