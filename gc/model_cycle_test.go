package gc_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/gc"
)

// cycleWatcher tells from a heap's events what its cycle is in the middle of.
type cycleWatcher struct {
	state string // "marking", "evacuating" or ""
	seen  map[string]bool
}

func (w *cycleWatcher) onCollect(e gc.Event) {
	has := func(phase string) bool {
		return slices.ContainsFunc(e.Phases, func(p gc.Phase) bool { return p.Name == phase })
	}
	if has("evacuate") {
		w.seen["minor "+w.state] = true
	}
	switch {
	case e.Kind == gc.KindInitialMark:
		w.state = "marking"
	case e.Kind == gc.KindFull || has("sweep"):
		w.state = ""
	case e.Kind == gc.KindDefragment:
		w.state = "evacuating"
	}
}

// wantedSteps end with the one that ends a cycle.
var wantedSteps = strings.Fields("pin word move copy compare inspect capture save")

// TestModelMeetsEveryStageOfACycle runs the model until each kind of step has been taken
// both during marking and between two evacuations, and closes a heap in each.
func TestModelMeetsEveryStageOfACycle(t *testing.T) {
	// Full collections are rare here, since each ends the cycle.
	actions := strings.Fields(strings.Repeat("link link store move move root cycle handle garbage copy chain thin pin word compare inspect capture ", 4) + "save")
	for name, o := range hurried {
		t.Run(name, func(t *testing.T) {
			if testing.Short() && (o.SweepOld || o.Barrier != 0) {
				t.Skip("takes long under an emulator")
			}
			w := &cycleWatcher{seen: map[string]bool{}}
			missing := func() (all []string) {
				for _, state := range []string{"marking", "evacuating"} {
					for _, step := range append([]string{"minor", "close"}, wantedSteps...) {
						if !w.seen[step+" "+state] && (step != "minor" || o.Collector == gc.Generational) {
							all = append(all, step+" "+state)
						}
					}
				}
				return all
			}
			o.MaxSize, o.Workers, o.OnCollect = 1<<20, 2, w.onCollect
			for seed := uint64(0); seed < uint64(scaled(1200)+2) || len(missing()) > 0; seed++ {
				if seed == 500 {
					t.Fatalf("never reached: %q", missing())
				}
				o.Verify = seed%2 == 0 // which also finishes each sweep early
				if err := w.run(o, stepsOf(actions, 600, seed), []string{"marking", "evacuating"}[seed/2%2]); err != nil {
					t.Fatalf("seed %d: %v", seed, err)
				}
			}
		})
	}
}

// run takes the steps, and closes the heap once the last third of them finds it in closeIn,
// or in a state in which none has been closed.
func (w *cycleWatcher) run(o gc.Options, steps []step, closeIn string) error {
	heap := must(gc.New(gc.FineGrained(o)))
	defer heap.Close()
	g := must(newGraph(heap, o, "graph", true))
	w.state = ""
	for i, s := range steps {
		if i > len(steps)/3*2 && w.state == closeIn || w.state != "" && !w.seen["close "+w.state] {
			w.seen["close "+w.state] = true
			return errors.Join(g.saver.finish(), heap.Verify(), heap.Close())
		}
		// Chance alone may take long to put each kind of step in each state.
		for _, action := range slices.Backward(wantedSteps) {
			if w.state != "" && !w.seen[action+" "+w.state] {
				s.Action = action
			}
		}
		w.seen[s.Action+" "+w.state] = true // compare reads every weak slot
		if err := g.apply(s, uint64(i)); err != nil {
			return fmt.Errorf("step %d: %w", i, err)
		}
	}
	return errors.Join(g.saver.finish(), g.apply(step{Action: "compare"}, 0), g.census())
}
