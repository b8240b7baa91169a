package plan

import (
	"sync"
	"testing"

	"github.com/heapkit/heapkit/gc/internal/mark"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/roots"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// The test plays both the marker's goroutine and the mutator, so that the order is
// certain: a black object gains a white one, and the last grey path to that is cut.
func TestLostObject(t *testing.T) {
	for name, c := range map[string]struct{ insertion, barrier bool }{
		"snapshot at the beginning": {false, true}, "incremental update": {true, true}, "no barrier": {},
	} {
		t.Run(name, func(t *testing.T) {
			table := layout.NewTable()
			cell, err := table.Define(layout.Klass{Name: "cell", Fields: []layout.Field{{Type: layout.Reference, Offset: 12}}})
			if err != nil {
				t.Fatal(err)
			}
			a, err := space.NewArena(vm.Host{}, 1<<20, false)
			if err != nil {
				t.Fatal(err)
			}
			defer a.Close()
			a.Shapes = []oop.Shape{2: oop.Compile(cell, false)}
			var lock sync.Mutex
			lock.Lock() // which keeps the goroutine waiting until it is cancelled
			defer lock.Unlock()
			made, err := Concurrent.New(a, Config{
				Team: work.Team{Size: 1}, MarkLimits: mark.Usual, RegionSize: 4 << 10, Insertion: c.insertion,
				Lock: &lock, Tasks: new(sync.WaitGroup), Roots: new(roots.Set[func()]),
			})
			if err != nil {
				t.Fatal(err)
			}
			defer made.Close()
			plan := made.(*concurrent)
			allocate := func() layout.Ref {
				chunk, _ := plan.Take(cell.Size, cell.Size)
				*a.Klass(chunk.Start) = cell.ID
				return chunk.Start.Ref()
			}
			var log Log
			store := func(holder, r layout.Ref) {
				slot := holder.Addr() + layout.FieldsOffset
				if barrier := plan.Hooks().Barrier; barrier != nil && c.barrier {
					barrier(&log, []Store{{oop.Slot(slot), *a.Slot(slot), r}})
				}
				*a.Slot(slot) = r
			}
			black, white, grey := allocate(), allocate(), allocate()
			store(grey, white)

			plan.Collect(&Pause{Roots: oop.Roots{Slots: []*layout.Ref{&black}}})
			plan.tracer.marker.Drain(nil)
			plan.tracer.marker.Shade(grey) // the second root, which the marker has not got to
			if !a.Marks.Has(black) || a.Marks.Has(grey) || a.Marks.Has(white) {
				t.Fatal("the stage is not set")
			}
			store(black, white)
			store(grey, layout.Nil)
			plan.Collect(&Pause{Roots: oop.Roots{Slots: []*layout.Ref{&black, &grey}}, Logs: []*Log{&log}})

			err = walker.Verify(&walker.Heap{Memory: a.Memory, Klasses: table, Spaces: plan.Spaces()})
			if saved := a.Mark(white.Addr()).IsObject(); saved != c.barrier || (err == nil) != c.barrier {
				t.Errorf("the white object was saved: %v; the verifier says %v", saved, err)
			}
		})
	}
}
