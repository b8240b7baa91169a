package container_test

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

// desk has one of each container that is guarded.
type desk struct {
	Vec  container.Vec[int]
	Tree intTree
	Map  intMap
	Box  container.Box[int]
}

func (d *desk) fill(m *gc.Mutator, n int) {
	for i := range n {
		*d.Vec.Push(m), *d.Tree.Put(m, i), *d.Map.Put(m, i) = 1, 1, 1
	}
}

func eachLoop(m *gc.Mutator, d *desk, body func(*int)) map[string]func() {
	over := func(all func(func(int, *int) bool)) func() {
		return func() { all(func(_ int, p *int) bool { body(p); return true }) }
	}
	return map[string]func(){
		"Vec.All": over(d.Vec.All(m)), "All": over(d.Tree.All(m)), "Backward": over(d.Tree.Backward(m)),
		"Ascend": over(d.Tree.Ascend(m, 0)), "Descend": over(d.Tree.Descend(m, 100)),
		"Map.All": over(d.Map.All(m)), "Scan": over(d.Map.Scan(m, new(container.Cursor))),
		"SortFunc": func() { d.Vec.SortFunc(m, func(a, _ *int) int { body(a); return 0 }) },
	}
}

func TestACollectionInsideALoopPanics(t *testing.T) {
	const want = "the heap was collected while a container was being iterated"
	for _, c := range gc.Collectors() {
		heap := newHeap(t, gc.Options{Collector: c, MaxSize: 1 << 20})
		check(t, inRoot(heap, "desk", func(m *gc.Mutator, d *desk) { d.fill(m, 100) }))
		check(t, inRoot(heap, "desk", func(m *gc.Mutator, d *desk) {
			made := d.Vec.All(m)
			m.Collect()
			if got := panicOf(func() { keysOf(made) }); !strings.Contains(got, want) {
				t.Errorf("%v, before the loop: %q", c, got)
			}
		}))
		for _, what := range []string{"Vec.All", "All", "Backward", "Ascend", "Descend", "Map.All", "Scan", "SortFunc"} {
			check(t, inRoot(heap, "desk", func(m *gc.Mutator, d *desk) {
				sum := 0
				got := panicOf(eachLoop(m, d, func(p *int) {
					if sum += *p; sum == 50 {
						m.Collect()
					}
				})[what])
				if !strings.Contains(got, want) || sum != 50 {
					t.Errorf("%v, %s: %q after a sum of %d", c, what, got, sum)
				}
			}))
		}
	}
}

func TestAVecThatIsMisusedStaysAsItWas(t *testing.T) {
	check(t, within(newHeap(t, gc.Options{}), func(m *gc.Mutator, v *container.Vec[int]) {
		v.Append(m, 3, 2, 1)
		for want, f := range map[string]func(){
			"out of range [4:3]":                   func() { v.Insert(m, 4, 0) },
			"out of range [-1:]":                   func() { v.Insert(m, -1) },
			"index out of range [3] with length 3": func() { v.Swap(m, 3, 3) },
			"incomparable": func() {
				v.SortFunc(m, func(a, b *int) int {
					if min(*a, *b) == 1 {
						panic("incomparable")
					}
					return *a - *b
				})
			},
		} {
			if got := panicOf(f); !strings.Contains(got, want) || fmt.Sprint(v.Slice(m)) != "[3 2 1]" {
				t.Errorf("got %q and %v, want %q", got, v.Slice(m), want)
			}
		}
		if got := panicOf(func() { v.SortFunc(m, func(_, _ *int) int { return *v.Push(m) }) }); !strings.Contains(got, "changed the Vec") {
			t.Error(got)
		}
	}))
}

func TestDebugModeCatchesAWriteToAnElementThatHasMoved(t *testing.T) {
	for what, mistake := range map[string]func(*gc.Mutator, *desk){
		"Push":   func(m *gc.Mutator, d *desk) { p := d.Vec.At(m, 0); d.fill(m, 100); *p = 7 },
		"Insert": func(m *gc.Mutator, d *desk) { s := d.Vec.Slice(m); d.Vec.Insert(m, 0, make([]int, 100)...); s[1]++ },
		"first leaf": func(m *gc.Mutator, d *desk) {
			d.Tree.Clear(m)
			p := d.Tree.Put(m, 0)
			d.fill(m, 3)
			*p = 7
		},
		"Map":         func(m *gc.Mutator, d *desk) { p := d.Map.Get(m, 1); d.Map.Grow(m, 100); *p = 7 },
		"divided Map": func(m *gc.Mutator, d *desk) { p := d.Map.Get(m, 1); d.Map.Grow(m, 10_000); *p = 7 },
		"split":       func(m *gc.Mutator, d *desk) { p := d.Tree.Get(m, 31); d.Tree.Put(m, 32); *p = 7 },
		"Delete":      func(m *gc.Mutator, d *desk) { p := d.Tree.Get(m, 5); d.Tree.Delete(m, 5); *p = 7 },
		"reused":      func(m *gc.Mutator, d *desk) { p := d.Tree.Get(m, 5); d.Tree.Delete(m, 5); *p = 7; d.Tree.Put(m, 5) },
	} {
		for _, next := range []func(*gc.Heap) error{(*gc.Heap).Verify, (*gc.Heap).Collect} {
			heap := must(gc.New(gc.Options{Debug: true, MaxSize: 1 << 20}))
			check(t, inRoot(heap, "desk", func(m *gc.Mutator, d *desk) { d.fill(m, 32) }))
			err := errors.Join(inRoot(heap, "desk", mistake), next(heap))
			if heap.Close(); !errors.Is(err, gc.ErrCorrupt) || !strings.Contains(err.Error(), "fetch the element again") {
				t.Errorf("%s: %v", what, err)
			}
		}
	}
}

// together calls f on two goroutines, once both are inside Do.
func together(t *testing.T, heap *gc.Heap, f func(goroutine int, m *gc.Mutator, d *desk)) {
	var root *gc.Root[desk]
	check(t, inRoot(heap, "desk", func(m *gc.Mutator, d *desk) {
		d.fill(m, 2)
		root = must(gc.NamedRoot[desk](m, "desk"))
	}))
	var inside atomic.Int32
	var group sync.WaitGroup
	for i := range 2 {
		group.Go(func() {
			err := heap.Do(func(m *gc.Mutator) error {
				for inside.Add(1); inside.Load() < 2; {
					runtime.Gosched()
				}
				f(i, m, root.Get(m).In(m))
				return nil
			})
			if err != nil {
				t.Error(err)
			}
		})
	}
	group.Wait()
}

var writes = map[string]func(*gc.Mutator, *desk){
	"Push":       func(m *gc.Mutator, d *desk) { d.Vec.Push(m) },
	"Append":     func(m *gc.Mutator, d *desk) { d.Vec.Append(m, 1) },
	"Insert":     func(m *gc.Mutator, d *desk) { d.Vec.Insert(m, 0, 1) },
	"Grow":       func(m *gc.Mutator, d *desk) { d.Vec.Grow(m, 1) },
	"Truncate":   func(m *gc.Mutator, d *desk) { d.Vec.Truncate(m, 2) },
	"Swap":       func(m *gc.Mutator, d *desk) { d.Vec.Swap(m, 0, 1) },
	"Reverse":    func(m *gc.Mutator, d *desk) { d.Vec.Reverse(m) },
	"SortFunc":   func(m *gc.Mutator, d *desk) { d.Vec.SortFunc(m, func(_, _ *int) int { return 0 }) },
	"Vec.Clear":  func(m *gc.Mutator, d *desk) { d.Vec.Clear(m) },
	"Put":        func(m *gc.Mutator, d *desk) { d.Tree.Put(m, 1) },
	"Delete":     func(m *gc.Mutator, d *desk) { d.Tree.Delete(m, 1) },
	"Clear":      func(m *gc.Mutator, d *desk) { d.Tree.Clear(m) },
	"Map.Put":    func(m *gc.Mutator, d *desk) { d.Map.Put(m, 1) },
	"Map.Delete": func(m *gc.Mutator, d *desk) { d.Map.Delete(m, 1) },
	"Map.Grow":   func(m *gc.Mutator, d *desk) { d.Map.Grow(m, 1) },
	"Map.Clear":  func(m *gc.Mutator, d *desk) { d.Map.Clear(m) },
	"Set":        func(m *gc.Mutator, d *desk) { d.Box.Set(m, 1) },
}

func TestDebugModeCatchesAWriteDuringAnother(t *testing.T) {
	check(t, within(newHeap(t, gc.Options{Debug: true, MaxSize: 1 << 20}), func(m *gc.Mutator, d *desk) {
		d.fill(m, 2)
		defer container.BeginWrite(m, &d.Vec)()
		defer container.BeginWrite(m, &d.Box)()
		d.Map.Store(m, 0, func(*int) { // a map is being written for as long as this runs
			d.Tree.Store(m, 0, func(*int) {
				for what, write := range writes {
					if got := panicOf(func() { write(m, d) }); !strings.Contains(got, "two goroutines are writing one container.") {
						t.Errorf("%s: %s", what, got)
					}
				}
			})
		})
	}))
}

// Containers come to each other's addresses here, and none of it may be taken for a race.
func TestTheGuardsAllowSharingUnderLocks(t *testing.T) {
	for _, o := range []gc.Options{{Debug: true}, {Stress: true, Collector: gc.Copy}, {Collector: gc.Sweep}} {
		o.MaxSize = 1 << 20
		heap := newHeap(t, o)
		var locks [2]sync.RWMutex
		var group sync.WaitGroup
		for i := range 4 {
			check(t, inRoot(heap, fmt.Sprint(i%2), func(*gc.Mutator, *desk) {}))
			group.Go(func() {
				for n := range 40 {
					locks[i%2].Lock()
					err := inRoot(heap, fmt.Sprint(i%2), func(m *gc.Mutator, d *desk) { d.fill(m, n); d.Box.Set(m, n) })
					locks[i%2].Unlock()
					locks[i%2].RLock()
					err = errors.Join(err, inRoot(heap, fmt.Sprint(i%2), readAll), within(heap, func(m *gc.Mutator, d *desk) { d.fill(m, 3) }))
					if locks[i%2].RUnlock(); err != nil {
						t.Error(err)
					}
				}
			})
		}
		group.Wait()
	}
}

func readAll(m *gc.Mutator, d *desk) {
	keysOf(d.Vec.All(m))
	keysOf(d.Tree.All(m))
	d.Box.Get(m)
	if inMap, inTree := d.Map.Get(m, 0), d.Tree.Get(m, 0); inMap != nil && *inMap+*inTree < 0 {
		panic("a value is negative")
	}
}

// A race fails the test that has it, so each is run in a process of its own.
func TestTheRaceDetectorSeesContainers(t *testing.T) {
	const variable = "HEAPKIT_TEST_RACE"
	if !container.RaceEnabled {
		t.Skip("needs -race")
	}
	races := maps.Clone(writes)
	races["through Map.Get"] = func(m *gc.Mutator, d *desk) { *d.Map.Get(m, 0)++ }
	races["through Get"] = func(m *gc.Mutator, d *desk) { *d.Tree.Get(m, 0)++ }
	if write := races[os.Getenv(variable)]; write != nil {
		together(t, newHeap(t, gc.Options{MaxSize: 1 << 20}), func(goroutine int, m *gc.Mutator, d *desk) {
			if goroutine == 0 {
				readAll(m, d)
			} else {
				time.Sleep(10 * time.Millisecond) // which orders nothing
				write(m, d)
			}
		})
		return
	}
	for what := range races {
		run := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		run.Env = append(os.Environ(), variable+"="+what, "GORACE=halt_on_error=1")
		if out, _ := run.CombinedOutput(); !strings.Contains(string(out), "DATA RACE") || !strings.Contains(string(out), "container_test.readAll") {
			t.Errorf("%s:\n%s", what, out)
		}
	}
}
