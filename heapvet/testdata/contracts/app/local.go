package main

import (
	"github.com/heapkit/heapkit/gc"
	. "github.com/heapkit/heapkit/heapvet/testdata/model"
)

// Everything here is supplied by this package itself.

type (
	Repository interface {
		Each(*gc.Mutator, func(*gc.Mutator, int64))
	}
	Evictor        interface{ Run(*gc.Mutator) }
	Job            interface{ Run(*gc.Mutator) }
	Base           struct{}
	Embedding      struct{ Base }
	Chain          []Evictor
	Generic[T any] struct{}
	Compaction     struct{}
	list           struct{}
)

func (Base) Run(m *gc.Mutator)       { Calm(m) }
func (Generic[T]) Run(m *gc.Mutator) {}
func (Compaction) Run(m *gc.Mutator) { m.Collect() }

func (c Chain) Run(m *gc.Mutator) {
	for _, e := range c {
		e.Run(m)
	}
}

func (list) Each(m *gc.Mutator, f func(*gc.Mutator, int64)) {
	for n := range All(m) {
		f(m, n.Key)
	}
}

type Service struct {
	Repository    Repository
	Evictors      []Evictor
	Jobs          map[string]Job
	Before, After func(*gc.Mutator, *Node)
}

func NewService() *Service {
	return &Service{
		list{}, []Evictor{Embedding{}, Generic[int]{}, Chain{&Base{}}}, map[string]Job{"": Compaction{}},
		func(*gc.Mutator, *Node) {}, func(m *gc.Mutator, _ *Node) { m.Safepoint() },
	}
}

func (s *Service) Handle(m *gc.Mutator) {
	n := Head.Get(m).In(m)
	s.Before(m, n)
	s.Evictors[0].Run(m)
	s.Repository.Each(m, func(*gc.Mutator, int64) {})
	s.After(m, n)
	n.Key++ // want "n .* safepoint"
	n = Head.Get(m).In(m)
	s.Jobs[""].Run(m)
	n.Key++ // want "main.Compaction.Run → gc.Mutator.Collect"
}

type command func(*gc.Mutator, string)

func counted(next command) command {
	return func(m *gc.Mutator, text string) {
		n := Head.Get(m).In(m)
		next(m, text)
		n.Key++
	}
}

func timed(next command) command {
	return func(m *gc.Mutator, text string) {
		n := Head.Get(m).In(m)
		next(m, text)
		n.Key++ // want "n .* safepoint"
	}
}

var commands = map[string]command{
	"get": counted(func(*gc.Mutator, string) {}),
	"gc":  timed(func(m *gc.Mutator, _ string) { m.Collect() }),
}
