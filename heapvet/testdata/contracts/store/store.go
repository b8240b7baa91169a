// Package store holds references across calls of what its importers supply.
package store

import (
	"github.com/heapkit/heapkit/gc"
	. "github.com/heapkit/heapkit/heapvet/testdata/model"
)

type (
	Visitor  interface{ Visit(*gc.Mutator, *Node) }
	Scorer   interface{ Score(*gc.Mutator) int64 }
	Rule     interface{ Apply(*gc.Mutator) }
	Optional interface{ Tidy(*gc.Mutator) }
	Notifier interface{ Notify(string) }
	Clock    interface{ Now() int64 }
	Auditor  interface{ Audit(string) }
)

type Store struct {
	OnGet, OnPut, OnDrop    func(*gc.Mutator)
	Rules                   []Rule
	Checks                  []func(*gc.Mutator) error
	Steps                   []func(*gc.Mutator) bool
	Notifier                Notifier
	Clock                   Clock
	Auditor                 Auditor
	onPublish, afterPublish func()
	scorer                  Scorer
}

func New(scorer Scorer) *Store { return &Store{scorer: scorer} }

func (s *Store) OnPublish(inside, after func()) { s.onPublish, s.afterPublish = inside, after }

func Each(m *gc.Mutator, f func(*gc.Mutator)) {
	for range Open(m).Nums.All(m) {
		f(m)
	}
}

func Walk(m *gc.Mutator, v Visitor) {
	for n := range All(m) {
		v.Visit(m, n)
	}
}

func WalkRooted(m *gc.Mutator, v Visitor) {
	for n := range Rooted(m) {
		v.Visit(m, n)
	}
}

func Score[S Scorer](m *gc.Mutator, s S) {
	n := Head.Get(m).In(m)
	n.Key = s.Score(m)
}

func (s *Store) Get(m *gc.Mutator) {
	n := Head.Get(m).In(m)
	s.OnGet(m)
	n.Key = s.scorer.Score(m)
}

func (s *Store) Put(m *gc.Mutator) {
	n := Head.Get(m).In(m)
	s.OnGet(m)
	s.OnPut(m)
	n.Key++
}

func (s *Store) Drop(m *gc.Mutator) {
	n := Head.Get(m).In(m)
	s.OnDrop(m)
	n.Key++ //heapvet:ignore the head is pinned elsewhere
}

func (s *Store) Validate(m *gc.Mutator) {
	n := Head.Get(m).In(m)
	s.Checks[0](m)
	n.Key++
}

func (s *Store) Step(m *gc.Mutator) {
	n := Head.Get(m).In(m)
	s.Steps[0](m)
	n.Key++
}

func (s *Store) Enforce(m *gc.Mutator) {
	n := Head.Get(m).In(m)
	s.Rules[0].Apply(m)
	n.Key++
}

func (s *Store) Tidy(m *gc.Mutator) {
	n := Head.Get(m).In(m)
	s.scorer.(Optional).Tidy(m)
	n.Key++ // want "the interface method Tidy, which is handed the mutator"
}

func (s *Store) Publish() {
	Heap.Do(func(m *gc.Mutator) error {
		Head.Get(m).In(m).Key = s.Clock.Now()
		s.Notifier.Notify("")
		s.Auditor.Audit("")
		s.onPublish()
		return nil
	})
	s.afterPublish()
}

type Hooks[T any] struct{ list []func(*gc.Mutator, T, T) }

func (h *Hooks[T]) Add(f func(*gc.Mutator, T, T)) { h.list = append(h.list, f) }

func (h *Hooks[T]) Run(m *gc.Mutator, before, after T) {
	n := Head.Get(m).In(m)
	h.list[0](m, before, after)
	n.Key++
}
