package gc_test

import (
	"errors"
	"flag"
	"log/slog"
	"math/rand/v2"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

func TestNestedDo(t *testing.T) {
	heap, other := newHeap(t, gc.Options{}), newHeap(t, gc.Options{})
	do(t, heap, func(m *gc.Mutator) {
		for _, err := range []error{heap.Do(nil), heap.Collect(), heap.Verify()} {
			wantError(t, err, gc.ErrNested)
		}
		do(t, other, (*gc.Mutator).Collect)
		m.Blocking(func() { do(t, heap, (*gc.Mutator).Collect) })
	})
	if heap.Stats().Collections != 1 || other.Stats().Collections != 1 {
		t.Error("a Do inside Blocking, or on another heap, did not run")
	}
}

func TestASafeRegionDelaysNobodyAndCannotEndInAPause(t *testing.T) {
	heap := newHeap(t, gc.Options{})
	blocked, unblock := make(chan bool), make(chan bool)
	var paused, cameBack atomic.Bool
	var group sync.WaitGroup
	run := func(f func(*gc.Mutator)) {
		group.Go(func() {
			do(t, heap, func(m *gc.Mutator) {
				if f(m); paused.Load() {
					cameBack.Store(true)
				}
			})
		})
	}
	run(func(m *gc.Mutator) { m.Blocking(func() { blocked <- true; <-unblock }) })
	<-blocked
	remove := heap.AddRootScanner(func(*gc.RootVisitor) {
		paused.Store(true)
		close(unblock)
		run(func(*gc.Mutator) {})
		time.Sleep(20 * time.Millisecond) // their chance to do wrong
		paused.Store(false)
	})
	if err := heap.Collect(); err != nil || cameBack.Load() {
		t.Errorf("%v; a mutator ran during the pause: %v", err, cameBack.Load())
	}
	remove()
	group.Wait()
}

func TestAStallIsReported(t *testing.T) {
	stalls := make(chan gc.Stall)
	heap := newHeap(t, gc.Options{PauseTarget: time.Hour, StallTimeout: time.Millisecond, OnStall: func(s gc.Stall) {
		select {
		case stalls <- s:
		default:
		}
	}})
	collected := make(chan error)
	do(t, heap, func(*gc.Mutator) {
		go func() { collected <- heap.Collect() }()
		if s := <-stalls; s.Mutators != 1 || s.Waited < time.Millisecond {
			t.Errorf("%+v", s)
		}
	})
	if err := <-collected; err != nil {
		t.Error(err)
	}
}

// lines passes on what is logged, unless nobody is waiting for it.
type lines chan string

func (l lines) Write(p []byte) (int, error) {
	select {
	case l <- string(p):
	default:
	}
	return len(p), nil
}

func holdsThePauseUp(m *gc.Mutator, other *gc.Heap, wait func()) {
	must(0, other.Do(func(theirs *gc.Mutator) error { theirs.Blocking(wait); return nil }))
	m.Safepoint()
}

func waitsInBlocking(m *gc.Mutator, _ *gc.Heap, wait func()) { m.Blocking(wait) }

func usesAnotherHeap(m *gc.Mutator, other *gc.Heap, wait func()) {
	m.Blocking(func() { must(0, other.Do(func(*gc.Mutator) error { wait(); return nil })) })
}

func TestTheStallWarningShowsWhoHoldsThePauseUp(t *testing.T) {
	logged, release := make(lines), make(chan bool)
	heap := newHeap(t, gc.Options{StallTimeout: time.Millisecond, Logger: slog.New(slog.NewTextHandler(logged, nil))})
	other := newHeap(t, gc.Options{})
	var started, ended sync.WaitGroup
	for _, f := range []func(*gc.Mutator, *gc.Heap, func()){holdsThePauseUp, waitsInBlocking, usesAnotherHeap} {
		started.Add(1)
		ended.Go(func() { do(t, heap, func(m *gc.Mutator) { f(m, other, func() { started.Done(); <-release }) }) })
	}
	started.Wait()
	ended.Go(func() { do(t, heap, (*gc.Mutator).Collect) })
	warning := <-logged
	close(release)
	ended.Wait()
	if !strings.Contains(warning, "holdsThePauseUp") || strings.Count(warning, "created by") != 1 {
		t.Errorf("want the one stack of holdsThePauseUp in: %s", warning)
	}
}

func TestAPanicInAScannerResumesTheWorld(t *testing.T) {
	heap, oops := newHeap(t, gc.Options{}), errors.New("oops")
	remove := heap.AddRootScanner(func(*gc.RootVisitor) { panic(oops) })
	defer func() {
		wantError(t, recover().(error), oops)
		remove()
		do(t, heap, (*gc.Mutator).Collect)
	}()
	t.Error(heap.Collect())
}

func TestCloseWhileMutatorsRun(t *testing.T) {
	eachCollector(t, gc.Options{MaxSize: 4 << 20}, func(t *testing.T, _ gc.Collector, heap *gc.Heap, nodes *gc.Type[node]) {
		var started, ended sync.WaitGroup
		for i := range 6 {
			started.Add(1)
			ended.Go(func() {
				err := heap.Do(func(m *gc.Mutator) error {
					root := gc.NewRoot[node](m, 0)
					defer func() { checkList(t, m, root.Get(m)) }() // the memory is still there as it unwinds
					for started.Done(); ; root.Set(m, 0) {
						if push(m, nodes, root, 500); i%2 == 0 {
							m.Blocking(runtime.Gosched)
						}
						if err := m.Reserve(100 << 10); err != nil {
							return err
						}
					}
				})
				if !errors.Is(err, gc.ErrClosed) {
					t.Error(err)
				}
			})
		}
		for started.Wait(); heap.Stats().Collections < 3; {
			runtime.Gosched()
		}
		if err := heap.Close(); err != nil {
			t.Error(err)
		}
		ended.Wait()
	})
}

var (
	soak       = flag.Duration("soak", 2*time.Second, "how long TestSoak runs, over all the variants")
	goroutines = flag.Uint64("goroutines", 8, "how many TestSoak has at a time")
)

// TestSoak has goroutines start, block, panic and exit while they share a lock-free
// stack, and each keeps a list of its own. Every node pushed must be popped once.
func TestSoak(t *testing.T) {
	all := variants()
	for name, o := range all {
		t.Run(name, func(t *testing.T) {
			n := *goroutines
			if o.Debug { // where each safepoint of each goroutine collects
				n = min(n, 50)
			}
			// All may be between two safepoints at once, and where nothing moves each may split what it has reserved.
			o.MaxSize, o.Workers, o.Verify = max(8<<20, layout.Size(n)*128<<10), 3, true
			heap := newHeap(t, gc.FineGrained(o))
			s := &soaker{t: t, heap: heap, nodes: must(gc.Register[node](heap))}
			do(t, heap, func(m *gc.Mutator) { s.stack = gc.NewRoot(m, s.nodes.New(m)) })
			deadline := time.Now().Add(*soak / time.Duration(len(all)))
			var lanes sync.WaitGroup
			for lane := range n {
				lanes.Go(func() {
					for rng := rand.New(rand.NewPCG(lane, 0)); time.Now().Before(deadline) && !t.Failed(); {
						var one sync.WaitGroup
						one.Go(func() { s.request(rng) })
						one.Wait()
					}
				})
			}
			lanes.Wait()
			do(t, heap, func(m *gc.Mutator) {
				for s.pop(m) {
					continue
				}
			})
			if lost := s.balance.Load(); lost != 0 {
				t.Errorf("the keys pushed and popped differ by %d", lost)
			}
		})
	}
}

type soaker struct {
	t       *testing.T
	heap    *gc.Heap
	nodes   *gc.Type[node]
	stack   *gc.Root[node] // its Left is the top
	balance atomic.Int64
}

func (s *soaker) push(m *gc.Mutator, key int64) {
	top, p := &s.stack.Get(m).In(m).Left, s.nodes.New(m)
	p.In(m).Right.Set(m, s.nodes.New(m))
	p.In(m).Right.Get().In(m).Key = key
	for p.In(m).Left.Store(m, top.Load()); !top.CompareAndSwap(m, p.In(m).Left.Get(), p); {
		p.In(m).Left.Set(m, top.Load())
	}
	s.balance.Add(key)
}

func (s *soaker) pop(m *gc.Mutator) bool {
	top := &s.stack.Get(m).In(m).Left
	for p := top.Load(); !p.IsNil(); p = top.Load() {
		if top.CompareAndSwap(m, p, p.In(m).Left.Load()) {
			s.balance.Add(-p.In(m).Right.Get().In(m).Key)
			return true
		}
	}
	return false
}

var errPlanned = errors.New("a planned panic")

func (s *soaker) request(rng *rand.Rand) {
	defer func() {
		if r := recover(); r != nil && r != any(errPlanned) {
			panic(r)
		}
	}()
	err := s.heap.Do(func(m *gc.Mutator) error {
		own := gc.NewRoot[node](m, 0)
		defer own.Release()
		for range 1 + rng.IntN(20) {
			push(m, s.nodes, own, rng.IntN(5))
			gc.NewBytes(m, rng.IntN(8<<10))
			if s.pop(m); s.balance.Load() < 1<<14 && rng.IntN(4) > 0 {
				s.push(m, 1+rng.Int64N(1000))
				s.push(m, 1+rng.Int64N(1000))
			}
			switch rng.IntN(200) {
			case 0:
				panic(errPlanned)
			case 1:
				runtime.Goexit()
			case 2:
				m.Blocking(func() { panic(errPlanned) })
			case 3:
				m.Blocking(runtime.Goexit)
			case 4, 5, 6:
				m.Blocking(func() { time.Sleep(50 * time.Microsecond) })
			case 7:
				if rng.IntN(20) == 0 {
					m.Collect()
				}
			}
		}
		checkList(s.t, m, own.Get(m))
		return m.Reserve(32 << 10)
	})
	if err == nil && rng.IntN(100) == 0 {
		err = s.heap.Verify()
	}
	if err != nil {
		s.t.Error(err)
	}
}
