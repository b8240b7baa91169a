package gc_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/heapkit/heapkit/gc"
)

// dawdle has a goroutine stay inside Do, with no safepoint, until arrive is called.
func dawdle(heap *gc.Heap) (arrive func() error) {
	inside, leave, left := make(chan bool), make(chan bool), make(chan error, 1)
	go func() {
		left <- heap.Do(func(*gc.Mutator) error {
			close(inside)
			<-leave
			return nil
		})
	}()
	<-inside
	return sync.OnceValue(func() error {
		close(leave)
		return <-left
	})
}

var (
	cycleStages = strings.Fields("idle scanning tracing remarking clearing dooming reviving finishing sweeping evacuating wiping trimming")
	saveStages  = strings.Fields("beginning copying ending")
)

// lateRun is the model on a heap whose cycle goes on only when it is helped.
type lateRun struct {
	*graph
	seen map[string]bool // the stages in which a pause has been called off
	n    uint64
}

// TestModelWhenAPauseIsCalledOff has a pause called off in each stage of a cycle and of a save.
// Steps go on while the mutator is late, and the pause is tried again when it arrives.
func TestModelWhenAPauseIsCalledOff(t *testing.T) {
	actions := strings.Fields("link link store move move root cycle handle garbage copy chain chain thin thin pin word compare")
	for _, name := range []string{"generational/hurried", "concurrent/hurried"} {
		t.Run(name, func(t *testing.T) {
			o, r := hurried[name], &lateRun{seen: map[string]bool{}}
			o.MaxSize, o.Workers, o.ManualFinalizers = 4<<20, 2, true
			for seed := uint64(0); len(r.missing()) > 0; seed++ {
				if seed == 100 {
					t.Fatalf("never reached: %q", r.missing())
				}
				if err := r.run(o, stepsOf(actions, 300, seed)); err != nil {
					t.Fatalf("seed %d: %v", seed, err)
				}
			}
		})
	}
}

func (r *lateRun) missing() []string {
	return slices.DeleteFunc(slices.Concat(cycleStages, saveStages), func(stage string) bool { return r.seen[stage] })
}

func (r *lateRun) run(o gc.Options, steps []step) error {
	heap := must(gc.New(gc.Starved(gc.FineGrained(o))))
	defer heap.Close()
	r.graph = must(newGraph(heap, o, "graph", true))
	// Pauses would otherwise do all of the stages that find the finalizers and clear the weak slots.
	err := heap.Do(func(m *gc.Mutator) error {
		nodes, entries := must(gc.Register[node](heap)), must(gc.Register[entry](heap))
		for range 200 {
			kept, doomed := entries.New(m), entries.New(m)
			gc.NewRoot(m, kept)
			kept.In(m).Set(m, nodes.New(m), nodes.New(m))
			m.AddFinalizer(kept.Ref(), func(*gc.Mutator, gc.Ref) {})
			m.AddFinalizer(doomed.Ref(), func(*gc.Mutator, gc.Ref) {})
			doomed.In(m).Set(m, nodes.New(m), nodes.New(m))
		}
		return nil
	})
	for i := 0; i < len(steps) && err == nil; i++ {
		err = r.step(steps[i])
		for helps := 0; err == nil && helps < 8; helps++ {
			if stage := heap.Stage(); !r.seen[stage] {
				err = r.callOff(stage, heap.Verify)
			}
			heap.Assist()
		}
		if i == len(steps)/2 && err == nil {
			err = r.save()
		}
	}
	return errors.Join(err, r.step(step{Action: "compare"}), r.census(), heap.Verify())
}

func (r *lateRun) step(s step) error {
	r.n++
	s.Seed += r.n
	return r.apply(s, r.n)
}

// save calls off the pause that begins a save, one while it copies, and the one that ends it.
func (r *lateRun) save() error {
	for i, pause := range []func() error{func() error { return r.saver.advance(r.graph, 0) }, r.heap.Verify, r.saver.finish} {
		if err := r.callOff(saveStages[i], pause); err != nil {
			return err
		}
	}
	return nil
}

// callOff has a goroutine ask for a pause while another is late, and takes some steps before that arrives.
func (r *lateRun) callOff(stage string, pause func() error) error {
	arrive, before := dawdle(r.heap), r.heap.Stats().CalledOff
	ready := r.heap.Stage() == stage || slices.Contains(saveStages, stage) // the late one's own safepoint may have ended it
	paused := make(chan error, 1)
	go func() { paused <- pause() }()
	r.heap.AwaitCalledOff(before)
	var errs []error
	// The pause that begins a save is to see the graph as it is now.
	for _, action := range strings.Fields("link store move root link hash rewrite compare") {
		if stage != "beginning" || action == "compare" {
			errs = append(errs, r.step(step{Action: action}))
		}
	}
	if len(paused) > 0 {
		errs = append(errs, fmt.Errorf("%s: the pause did not wait for the mutator that was late", stage))
	}
	r.seen[stage] = r.seen[stage] || ready
	return errors.Join(append(errs, arrive(), <-paused)...)
}
