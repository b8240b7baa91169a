package main

import (
	"errors"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/cmd/internal/trace"
	"github.com/heapkit/heapkit/freelist"
	"github.com/heapkit/heapkit/layout"
)

func singleThreaded(p freelist.Policy) contender {
	return contender{name: p.String(), replay: func(t *trace.Trace, rounds int) (result, error) {
		h, err := freelist.New(freelist.Options{Policy: p, MaxSize: layout.MaxHeap})
		if err != nil {
			return result{}, err
		}
		r, err := replayOn(h, t, rounds)
		return r, errors.Join(err, h.Close())
	}}
}

func direct(h *freelist.Shared) source {
	return func() (alloc.Allocator, func() error) { return h, func() error { return nil } }
}

func throughLocal(h *freelist.Shared) source {
	return func() (alloc.Allocator, func() error) {
		l := h.Local()
		return l, l.Close
	}
}

func threadSafe(name string, sourceOf func(*freelist.Shared) source) contender {
	onNewHeap := func(f func(source) (result, error)) (result, error) {
		h, err := freelist.NewShared(freelist.Options{MaxSize: layout.MaxHeap})
		if err != nil {
			return result{}, err
		}
		r, err := f(sourceOf(h))
		return r, errors.Join(err, h.Verify(), h.Close())
	}
	return contender{
		name: name,
		replay: func(t *trace.Trace, rounds int) (result, error) {
			return onNewHeap(func(from source) (r result, err error) {
				from.with(func(a alloc.Allocator) { r, err = replayOn(a, t, rounds) })
				return r, err
			})
		},
		threaded: func(p pattern, threads, steps int) (result, error) {
			return onNewHeap(func(from source) (result, error) { return p.run(from, threads, steps) })
		},
	}
}

// replayOn gives the footprint of the first round, which is the program as it ran.
func replayOn(a alloc.Allocator, t *trace.Trace, rounds int) (result, error) {
	var footprint layout.Size
	p := t.On(a)
	r, err := medianRound(rounds, func() error { return p.Play(len(t.Ops)) }, func() error {
		if footprint == 0 {
			footprint = a.Stats().PeakFootprint
		}
		return p.FreeAll()
	})
	return result{r.time, footprint}, err
}
