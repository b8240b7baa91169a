package main

import (
	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/cmd/internal/trace"
	"github.com/heapkit/heapkit/layout"
)

// idle is an allocator that does nothing, so its time is that of the Go driver and of
// the calls through the interface. Every request gets the same byte. In pipe, one
// thread writes that byte while another reads it, so there its time is no lower bound.
type idle struct {
	alloc.Allocator // nil: the drivers call only the methods below
	block           [1]byte
	_               [128]byte // the bytes of two threads lie in different cache lines
}

func (a *idle) Alloc(layout.Size) ([]byte, error)             { return a.block[:], nil }
func (a *idle) AllocAligned(_, _ layout.Size) ([]byte, error) { return a.block[:], nil }
func (a *idle) Realloc([]byte, layout.Size) ([]byte, error)   { return a.block[:], nil }
func (a *idle) Free([]byte) error                             { return nil }
func (a *idle) Stats() alloc.Stats                            { return alloc.Stats{} }

func floor() contender {
	from := func() (alloc.Allocator, func() error) { return new(idle), func() error { return nil } }
	return contender{
		name:     "floor",
		replay:   func(t *trace.Trace, rounds int) (result, error) { return replayOn(new(idle), t, rounds) },
		threaded: func(p pattern, threads, steps int) (result, error) { return p.run(from, threads, steps) },
	}
}
