package gc_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// TestModelNearTheLimit checks the promise about room. It runs the model with no pins, in
// a heap that is kept just under three quarters full of objects whose sizes drift.
func TestModelNearTheLimit(t *testing.T) {
	actions := strings.Fields("drift drift link drift store move link drift root hash copy drift")
	for name, o := range longVariants() {
		for mutators, size := range map[int]layout.Size{1: 128 << 10, 3: 512 << 10} {
			t.Run(fmt.Sprint(name, "/", mutators), func(t *testing.T) {
				actions := actions
				if o.Collector.Capabilities().Moves { // a save must not break the promise
					actions = append(slices.Clip(actions), "capture")
				}
				steps := stepsOf(actions, 40*mutators+scaled(24_000), uint64(len(name)))
				if o.MaxSize, o.Workers, o.ConservativeObjects = size, mutators, false; o.Debug {
					steps = steps[:4*mutators]
				}
				if mutators > 1 {
					o = gc.FineGrained(o)
				}
				if err := runModel(newHeap(t, o), o, mutators, steps); err != nil {
					t.Fatal(err)
				}
			})
		}
	}
}

// crowd gives the graph its part of what the promise allows. Mutators share one more graph
// than they are, unless there is only one.
func (g *graph) crowd(mutators int) {
	size := g.options.MaxSize
	g.share, g.allowance = size/4*3-size/128, size/128/layout.Size(mutators)&^7
	if g.options.Collector == gc.Copy {
		g.share = size/8*3 - size/128
	}
	if mutators > 1 {
		g.share /= layout.Size(mutators + 1)
	}
	g.share -= 4 * g.allowance // for the steps that do not count what they add
}

// drift replaces objects of the ballast at random, and drops others to stay within the
// graph's share. Their size goes from the least to the whole allowance and back.
func (t turn) drift() {
	if t.held[picked] == nil {
		table := t.allocateOf(t.klasses[2], int(t.allowance-layout.ArrayHeader)/layout.RefSize)
		t.held[picked] = table.twin
		t.ballast.Set(t.m, gc.Ptr[gc.Object](table.ref))
	}
	var live layout.Size
	for twin := range t.reachable() {
		live += twin.size()
	}
	t.drifts++
	mean := float64(t.allowance) * (0.55 - 0.45*math.Cos(float64(t.drifts)/3))
	for written := layout.Size(0); written < t.share/2; {
		t.m.Safepoint()
		table := t.root(t.m, picked)
		size := min(layout.Size(mean*(0.5+t.rng.Float64())), t.allowance) &^ 7
		i := t.rng.IntN(len(table.slots))
		for j := i; j == i || live+size > t.share && j < i+len(table.slots); j++ {
			live -= table.slots[j%len(table.slots)].target.size()
			t.write(table, j%len(table.slots), pair{})
		}
		p := t.allocateOf(t.klasses[3], int(size)-layout.ArrayHeader)
		t.write(table, i, p)
		live, written = live+size, written+size
	}
}

// refused judges a refusal in a crowded heap. A collector that does not move may have no
// hole left that fits, but once the ballast is dropped the first try must succeed.
func (g *graph) refused(err error) error {
	if g.options.Collector.Capabilities().Moves {
		return fmt.Errorf("the promise about room is broken: %w", err)
	}
	err = g.heap.Do(func(m *gc.Mutator) error {
		g.held[picked] = nil
		g.ballast.Set(m, 0)
		return nil
	})
	if err == nil && g.alone {
		err = g.heap.Do(func(m *gc.Mutator) error { gc.NewBytes(m, int(g.allowance)); return nil })
	}
	return err
}
