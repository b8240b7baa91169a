package gc_test

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/snapshot"
	"github.com/heapkit/heapkit/walker"
)

// saver has the one save that the graphs of a heap take forward, a step at a time. Its file
// must hold a graph as that was when the save began, whatever has happened since.
type saver struct {
	mu    sync.Mutex
	save  *gc.SteppedSave // nil between saves
	file  *os.File
	then  *graph
	steps int
}

// advance begins a save of g, or copies a little more, or ends the save.
func (s *saver) advance(g *graph, seed uint64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.save == nil {
		return s.begin(g)
	}
	if s.steps--; s.steps > 0 && s.save.Step(int(seed%4)) {
		return nil
	}
	return s.end()
}

func (s *saver) finish() error { return s.alone(func() error { return nil }) }

// alone calls f once any save in progress has ended.
func (s *saver) alone(f func() error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.end(); err != nil {
		return err
	}
	return f()
}

func (s *saver) begin(g *graph) (err error) {
	// The hashes are how the roots' objects are known again in the file.
	err = g.heap.Do(func(m *gc.Mutator) error {
		clear(g.noise[:])
		for i := range g.held {
			if p := g.root(m, i); p.twin != nil {
				p.hash = m.Hash(p.ref)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	if s.file, err = os.CreateTemp("", "model"); err != nil {
		return err
	}
	s.then, s.steps = g.clone(), 4
	s.save, err = g.heap.BeginSave(s.file)
	return err
}

func (s *saver) end() error {
	if s.save == nil {
		return nil
	}
	defer os.Remove(s.file.Name())
	err := errors.Join(s.save.End(), s.file.Close())
	if s.save = nil; err != nil {
		return err
	}
	saved, err := snapshot.Open(s.file.Name(), snapshot.Options{})
	if err != nil {
		return err
	}
	defer saved.Close()
	if err := saved.Inspect(s.then.compareSaved); err != nil {
		return fmt.Errorf("in the saved file: %w", err)
	}
	return nil
}

// clone copies the twins that are reachable, as a full collection would leave them.
func (g *graph) clone() *graph {
	live, copies := g.reachable(), map[*twin]*twin{}
	for t := range live {
		copies[t] = &twin{klass: t.klass, data: slices.Clone(t.data), slots: slices.Clone(t.slots), hash: t.hash}
	}
	for t, c := range copies {
		for i := range c.slots {
			if c.slots[i].target = copies[t.slots[i].target]; t.mayClear(&t.slots[i], live) {
				c.slots[i].target = nil
			}
		}
	}
	then := &graph{options: g.options, klasses: g.klasses}
	for i, t := range g.held {
		then.held[i] = copies[t]
	}
	return then
}

// compareSaved checks that a snapshot holds the objects of a clone, and no others of its klasses.
func (g *graph) compareSaved(view *walker.Heap) error {
	heap, err := gc.Load(view, gc.Options{Collector: gc.Sweep, ConservativeObjects: true, MaxSize: 2 * g.options.MaxSize})
	if err != nil {
		return err
	}
	defer heap.Close()
	if err := g.countObjects(view); err != nil {
		return err
	}
	for t := range g.reachable() {
		t.klass = heap.Klass(t.klass.Name())
	}
	byHash := map[layout.Hash]gc.Ref{}
	for _, r := range view.Roots {
		byHash[view.Memory.Mark(r.Ref.Addr()).Hash()] = r.Ref
	}
	var roots []pair
	for _, t := range g.held {
		if t != nil {
			roots = append(roots, pair{byHash[t.hash], t})
		}
	}
	return heap.Do(func(m *gc.Mutator) error { return g.compareFrom(m, roots) })
}

// TestModelWhileSaving has a save in progress for most of its steps, and few of those that
// would end one early.
func TestModelWhileSaving(t *testing.T) {
	actions := strings.Fields(`capture capture capture link link link store store move move root renew hash fill rewrite copy
		pin poke poke word handle garbage cycle cycle chain thin`)
	for name, o := range longVariants() {
		t.Run(name, func(t *testing.T) {
			n := 600
			if o.MaxSize, o.Workers = 1<<20, 2; o.Debug || testing.Short() {
				n = 150
			}
			if err := runModel(newHeap(t, gc.FineGrained(o)), o, 1, stepsOf(actions, n, uint64(len(name)))); err != nil {
				t.Fatal(err)
			}
		})
	}
}
