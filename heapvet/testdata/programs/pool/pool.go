// Package pool hands jobs to goroutines.
package pool

import (
	"bytes"
	"context"
	"log"
	"os"
	"sync"
	"time"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

type job struct {
	next    gc.Field[job]
	payload container.String
	done    bool
}

type Pool struct {
	heap    *gc.Heap
	jobs    *gc.Type[job]
	queue   chan *gc.Root[job]
	raw     chan task
	results chan []byte
	cond    *sync.Cond
	wg      sync.WaitGroup
	stats   struct {
		sync.Mutex
		done int
	}
	logf func(string, ...any)
}

type task struct {
	id  int
	job gc.Ptr[job]
}

func (p *Pool) Start(ctx context.Context, n int) {
	for range n {
		p.wg.Add(1)
		go func() {
			defer p.wg.Done()
			if err := p.heap.Do(func(m *gc.Mutator) error { return p.work(ctx, m) }); err != nil {
				log.Print(err)
			}
		}()
	}
}

func (p *Pool) work(ctx context.Context, m *gc.Mutator) error {
	for ctx.Err() == nil {
		var root *gc.Root[job]
		m.Blocking(func() {
			select {
			case root = <-p.queue:
			case <-ctx.Done():
			}
		})
		if root == nil {
			break
		}
		j := root.Get(m).In(m)
		p.stats.Lock()
		p.stats.done++
		p.stats.Unlock()
		p.logf("%s", j.payload.Bytes(m))
		j.done = true
		out := bytes.ToUpper(j.payload.Bytes(m))
		root.Release()
		blocking(m, func() error { p.results <- out; return nil })
	}
	return ctx.Err()
}

func blocking[T any](m *gc.Mutator, f func() T) (v T) {
	m.Blocking(func() { v = f() })
	return v
}

func (p *Pool) Submit(text string) error {
	var root *gc.Root[job]
	err := p.heap.Do(func(m *gc.Mutator) error {
		root = gc.NewRoot(m, p.jobs.New(m))
		root.Get(m).In(m).payload.Set(m, text)
		return nil
	})
	p.queue <- root
	return err
}

func (p *Pool) enqueue(root *gc.Root[job]) { p.queue <- root }

func (p *Pool) SubmitInside() error {
	return p.heap.Do(func(m *gc.Mutator) error {
		p.enqueue(gc.NewRoot(m, p.jobs.New(m))) // want "waits"
		return nil
	})
}

func (p *Pool) SubmitRaw() error {
	return p.heap.Do(func(m *gc.Mutator) error {
		t := task{1, p.jobs.New(m)}
		m.Blocking(func() { p.raw <- t }) // want "goroutine"
		return nil
	})
}

func (p *Pool) Read(m *gc.Mutator, path string) {
	j := p.jobs.New(m).In(m)
	j.payload.Set(m, blocking(m, func() string { b, _ := os.ReadFile(path); return string(b) })) // want "safepoint"
}

func parallel(n int, f func(int)) {
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() { f(i) })
	}
	wg.Wait()
}

func (p *Pool) Fan(m *gc.Mutator) {
	m.Blocking(func() {
		parallel(4, func(int) {
			p.heap.Do(func(m *gc.Mutator) error { p.jobs.New(m); return nil })
		})
	})
	m.Blocking(func() {
		parallel(4, func(int) {
			p.heap.Do(func(*gc.Mutator) error {
				p.jobs.New(m) // want "mutator"
				return nil
			})
		})
	})
}

type helper struct {
	m    *gc.Mutator
	pool *Pool
}

func (h *helper) run() { h.pool.jobs.New(h.m) }

func (h *helper) own() {
	h.pool.heap.Do(func(m *gc.Mutator) error { h.m = m; h.run(); return nil })
}

func (p *Pool) Helpers(m *gc.Mutator) {
	go (&helper{pool: p}).own()
	h := &helper{m, p}
	go h.run()                                          // want "goroutine"
	time.AfterFunc(time.Second, func() { m.Collect() }) // want "goroutine"
}

func (p *Pool) Idle(m *gc.Mutator) {
	for len(p.queue) == 0 {
		p.cond.Wait() // want "waits"
	}
}

func (p *Pool) Tick(m *gc.Mutator, ctx context.Context, root *gc.Root[job]) {
	j := root.Get(m).In(m)
	for {
		select {
		case <-ctx.Done():
			return
		default:
			j.done = !j.done // want "safepoint"
		}
		switch {
		case len(p.queue) > 0:
			continue
		case len(p.raw) > 0:
			m.Safepoint()
		}
	}
}

type Sink interface{ Emit(string) }

type channelSink chan string

func (c channelSink) Emit(s string) { c <- s }

type sliceSink struct{ lines []string }

func (c *sliceSink) Emit(s string) { c.lines = append(c.lines, s) }

func emit(m *gc.Mutator, j *job, to Sink) { to.Emit(j.payload.Get(m)) }

func (p *Pool) Emit(m *gc.Mutator, c channelSink) {
	var s Sink = &sliceSink{}
	s.Emit("")
	emit(m, p.jobs.New(m).In(m), s)
	s = c
	s.Emit("") // want "waits"
}

func (p *Pool) Batches(m *gc.Mutator, head *gc.Root[job]) {
	var prev gc.Ptr[job]
	for i := range 1000 {
		j := p.jobs.New(m)
		j.In(m).next.Set(m, prev)
		if prev = j; i%100 == 99 {
			head.Set(m, prev)
			prev = 0
			m.Safepoint()
		}
	}
}

func (p *Pool) Retry(m *gc.Mutator, head *gc.Root[job]) {
again:
	j := head.Get(m).In(m)
	if !j.done {
		m.Blocking(func() { time.Sleep(time.Millisecond) })
		goto again
	}
	j.done = false
}
