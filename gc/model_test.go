package gc_test

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/heapkit/heapkit/freelist"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// The model test applies random steps to a heap and to a plain Go graph, and compares
// the two. It is the one test for every collector: a new one needs only to be in
// gc.Collectors. For a longer run with other steps, pass -rapid.checks and -rapid.seed.

var thorough = flag.Bool("thorough", false, "run the longest cases for longer, and on every variant")

// hurried are the variants whose pause target no work fits in, so that even the smallest
// heap is collected a little at a time.
var hurried = map[string]gc.Options{
	"generational/hurried":           {PauseTarget: 1},
	"generational/hurried-swept":     {PauseTarget: 1, SweepOld: true, FreeList: freelist.BestFit},
	"concurrent/hurried":             {PauseTarget: 1, Collector: gc.Concurrent},
	"concurrent/hurried-incremental": {PauseTarget: 1, Collector: gc.Concurrent, Barrier: gc.IncrementalUpdate},
}

// variants returns each collector with its defaults, and with each option that changes
// how it works.
func variants() map[string]gc.Options {
	all := map[string]gc.Options{
		"generational/conditional": {RememberedSet: gc.ConditionalCard, PauseTarget: time.Minute},
		"generational/object":      {RememberedSet: gc.ObjectSet, PauseTarget: time.Minute},
		"generational/slot":        {RememberedSet: gc.SlotSet},
		"generational/swept":       {SweepOld: true},
		"generational/swept-slot":  {SweepOld: true, RememberedSet: gc.SlotSet, FreeList: freelist.FirstFit},
		"generational/fixed":       {EdenSize: 8 << 10, SurvivorRatio: 2, MaxTenuringThreshold: 2},
		"generational/overflowing": {EdenSize: 2 << 10, PauseTarget: 20 * time.Microsecond}, // small while 10 KB are live
		"generational/tenuring":    {MaxTenuringThreshold: gc.AlwaysTenure, InterpretOopMaps: true},
		"concurrent/incremental":   {Collector: gc.Concurrent, Barrier: gc.IncrementalUpdate},
		"generational/no-target":   {PauseTarget: gc.NoPauseTarget},
		"concurrent/no-target":     {Collector: gc.Concurrent, PauseTarget: gc.NoPauseTarget},
		"sweep/first":              {Collector: gc.Sweep, FreeList: freelist.FirstFit},
		"sweep/next":               {Collector: gc.Sweep, FreeList: freelist.NextFit},
		"sweep/best":               {Collector: gc.Sweep, FreeList: freelist.BestFit},
		"compact/debug":            {Collector: gc.Compact, Debug: true},
		"sweep/debug":              {Collector: gc.Sweep, Debug: true},
	}
	maps.Copy(all, hurried)
	for _, c := range gc.Collectors() {
		all[c.String()] = gc.Options{Collector: c, ConservativeObjects: c.Capabilities().ConservativeObjects}
	}
	return all
}

// longVariants returns the variants for the longest cases: each collector with its
// defaults, or with -thorough all of them.
func longVariants() map[string]gc.Options {
	all := variants()
	maps.DeleteFunc(all, func(name string, o gc.Options) bool { return !*thorough && name != o.Collector.String() })
	return all
}

// step is one action of a mutator. seed decides its details.
type step struct {
	Action string
	Seed   uint64
}

func TestModel(t *testing.T) {
	setDefault(t, "rapid.seed", "1")
	if testing.Short() {
		setDefault(t, "rapid.checks", "5") // rapid makes that one
	} else {
		setDefault(t, "rapid.checks", "2") // .ci/run makes more
	}
	for name, options := range variants() {
		for _, mutators := range []int{1, 2, 8} {
			if _, long := longVariants()[name]; mutators == 8 && !long {
				continue
			}
			check := rapid.MakeCheck(func(t *rapid.T) {
				o := options
				o.MaxSize = layout.Size(mutators) * rapid.SampledFrom([]layout.Size{96 << 10, 300 << 10, 1 << 20}).Draw(t, "heap")
				o.Workers = rapid.SampledFrom([]int{1, 2, 3, 4, 6}).Draw(t, "workers") // six mark on two
				o.InteriorPointers = rapid.Bool().Draw(t, "interior")
				o.Stress = rapid.IntRange(0, 4).Draw(t, "stress") == 3
				o.Verify = rapid.Bool().Draw(t, "verify")
				heap, err := gc.New(gc.FineGrained(o))
				if err != nil {
					t.Fatal(err)
				}
				defer heap.Close()
				if err := runModel(heap, o, mutators, drawSteps(t)); err != nil {
					t.Fatal(err)
				}
			})
			t.Run(fmt.Sprintf("%s/%d", name, mutators), func(t *testing.T) {
				if _, slowBesideOthers := hurried[name]; !slowBesideOthers { // each step of a cycle waits for a processor
					t.Parallel()
				}
				check(t)
			})
		}
	}
}

// drawSteps leaves some kinds of action out of a run, since they would hide faults:
// pins send a heap down its rarer paths, and full collections clean up after minor ones.
func drawSteps(t *rapid.T) []step {
	actions := slices.Clone(weightedActions)
	for _, group := range []string{"pin word noise", "flood chain", "census save strand", "inspect"} {
		if !rapid.Bool().Draw(t, group) {
			actions = slices.DeleteFunc(actions, func(a string) bool { return strings.Contains(group, a) })
		}
	}
	return rapid.SliceOfN(rapid.Custom(func(t *rapid.T) step {
		return step{rapid.SampledFrom(actions).Draw(t, "action"), rapid.Uint64().Draw(t, "seed")}
	}), 150, 400).Draw(t, "steps")
}

func setDefault(t *testing.T, name, value string) {
	if f := flag.Lookup(name); f.Value.String() == f.DefValue {
		if err := f.Value.Set(value); err != nil {
			t.Fatal(err)
		}
	}
}

func seededSteps(n int) []step { return stepsOf(weightedActions, n, 1) }

func stepsOf(actions []string, n int, seed uint64) []step {
	rng := rand.New(rand.NewPCG(seed, 1))
	steps := make([]step, n)
	for i := range steps {
		steps[i] = step{actions[rng.IntN(len(actions))], rng.Uint64()}
	}
	return steps
}

func TestModelFailsWithoutTheBarrier(t *testing.T) {
	for _, removed := range []bool{false, true} {
		o := gc.Options{MaxSize: 1 << 20, Verify: true, Workers: 1}
		heap := newHeap(t, o)
		if removed {
			heap.RemoveBarrier()
		}
		if err := runModel(heap, o, 1, seededSteps(1000)); errors.Is(err, gc.ErrCorrupt) != removed || !removed && err != nil {
			t.Errorf("with the barrier removed: %v, got %v", removed, err)
		}
		heap.Close()
	}
}

// runModel deals the steps out to the mutators. Each has a graph of its own, and works
// on a shared one a quarter of the time.
func runModel(heap *gc.Heap, o gc.Options, mutators int, steps []step) error {
	graphs := make([]*graph, mutators+1)
	for i := range graphs {
		var err error
		if graphs[i], err = newGraph(heap, o, fmt.Sprint("graph", i), mutators == 1); err != nil {
			return err
		}
		if graphs[i].saver = graphs[0].saver; slices.ContainsFunc(steps, func(s step) bool { return s.Action == "drift" }) {
			graphs[i].crowd(mutators)
		}
	}
	errs := make([]error, mutators)
	var group sync.WaitGroup
	for i := range mutators {
		group.Go(func() {
			for n := i % 4; n < len(steps) && errs[i] == nil; n += min(mutators, 4) {
				g := graphs[i]
				if mutators > 1 && n/4%4 == 0 {
					g = graphs[mutators]
				}
				errs[i] = g.apply(steps[n], uint64(n*mutators+i))
			}
		})
	}
	group.Wait()
	if err := errors.Join(append(errs, graphs[0].saver.finish())...); err != nil {
		return err
	}
	for _, g := range graphs {
		errs = append(errs, g.apply(step{Action: "compare"}, 0), g.apply(step{Action: "census"}, 0))
	}
	return errors.Join(append(errs, heap.Verify())...)
}
