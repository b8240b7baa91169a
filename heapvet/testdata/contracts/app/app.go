package main

import (
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/heapvet/testdata/contracts/policies"
	"github.com/heapkit/heapkit/heapvet/testdata/contracts/store"
	"github.com/heapkit/heapkit/heapvet/testdata/contracts/wiring"
	"github.com/heapkit/heapkit/heapvet/testdata/model"
	"github.com/heapkit/heapkit/heapvet/testdata/util"
)

func harmless(m *gc.Mutator) {
	s := store.New(policies.Calm{})
	s.OnGet, s.OnDrop, s.Clock = model.Calm, model.Poll, policies.Calm{}
	s.Checks = append(s.Checks, func(*gc.Mutator) error { return nil })
	s.OnPublish(func() {}, util.Nap)
	store.Each(m, model.Calm)
	store.Each(m, s.OnGet)
	store.Walk(m, policies.Calm{})
	store.WalkRooted(m, policies.Polling{})
	store.Score(m, policies.Calm{})
}

func harmful(m *gc.Mutator, s *store.Store) {
	store.Each(m, model.Poll)                                                        // want "safepoint"
	s.OnPut = model.Poll                                                             // want `^model.Poll passes a safepoint \(model.poll → gc.Mutator.Safepoint\), and so at store.go:\d+ n .* is used after a possible safepoint`
	s.Rules = append(s.Rules, policies.Polling{})                                    // want "policies.Polling.Apply passes a safepoint"
	s.Steps = append(s.Steps, func(m *gc.Mutator) bool { m.Collect(); return true }) // want "the function at app.go:.* passes a safepoint"
	s.Notifier = policies.Slow{}                                                     // want "policies.Slow.Notify waits"
	s.OnPublish(util.Nap, nil)                                                       // want "util.Nap waits"
	new(store.Hooks[int]).Add(func(m *gc.Mutator, _, _ int) { m.Collect() })         // want "passes a safepoint"
	wiring.Walk(m, policies.Polling{})                                               // want "policies.Polling.Visit passes a safepoint"
}

func relies(m *gc.Mutator, s *store.Store) {
	n := model.Head.Get(m).In(m)
	s.Get(m)
	n.Key++
	s.Drop(m)
	n.Key++ // want "n .* safepoint .*; model.Poll passes a safepoint .*, and is supplied at app.go"
}

func main() {
	// This has the type of a check, and is not one.
	model.Heap.Do(func(m *gc.Mutator) error { harmless(m); m.Safepoint(); return nil })
}
