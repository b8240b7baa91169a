package main

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/layout"
)

// kind is what a pattern's threads do. A step is one allocation, of 8 to 1,031
// bytes and mostly small, whose first byte is written, and one free.
// driver/threads.c does the same in C.
type kind int

const (
	churn kind = iota // each replaces random blocks in a table of its own
	swap              // the same, but after each period all move on to the next table
	pipe              // half allocate into a ring, and half read and free what is in it
	relay             // churn, by a new thread for each period
)

type pattern struct {
	name          string
	kind          kind
	slots, period int // slots is a power of two
}

var patterns = []pattern{
	{"churn-1k", churn, 1 << 10, 0},
	{"churn-64k", churn, 1 << 16, 0},
	{"swap-1k", swap, 1 << 10, 1_000_000},
	{"swap-64k", swap, 1 << 16, 1_000_000},
	{"pipe", pipe, 1 << 12, 0},
	{"relay", relay, 1 << 10, 50_000}, // long enough that starting a C thread counts for little
}

// stride is how many blocks pass through a ring between two updates of its counters.
const stride = 64

// A source gives a goroutine its allocator, and a function to call when it is done.
type source func() (alloc.Allocator, func() error)

// lane is one thread's part of a pattern.
type lane struct {
	blocks []*byte
	random random
	_      [128]byte
	done   atomic.Int64 // steps, or periods in swap
	_      [128]byte
}

type random uint64

func (r random) next() random { return r*6364136223846793005 + 1442695040888963407 }

func (r random) size() layout.Size { return layout.Size(8 + r>>51&(8<<(r>>61)-1)) }

// must ends the program, since the other threads would wait for this one for ever.
func must(err error) {
	if err != nil {
		panic(err)
	}
}

func (l *lane) replace(a alloc.Allocator, blocks []*byte, steps int) {
	r := l.random
	for ; steps > 0; steps-- {
		r = r.next()
		slot := &blocks[int(r>>30)&(len(blocks)-1)]
		must(a.Free(unsafe.Slice(*slot, 0)))
		b, err := a.Alloc(r.size())
		must(err)
		b[0], *slot = 1, &b[0]
	}
	l.random = r
}

func (l *lane) await(done int) {
	for tries := 1; l.done.Load() < int64(done); tries++ {
		if tries%1000 == 0 {
			runtime.Gosched()
			yieldThread()
		}
	}
}

func (l *lane) produce(a alloc.Allocator, consumer *lane, steps int) {
	r := l.random
	for i := 0; i < steps; i += stride {
		consumer.await(i + stride - len(l.blocks))
		slots := l.blocks[i%len(l.blocks):][:stride]
		for j := range slots {
			r = r.next()
			b, err := a.Alloc(r.size())
			must(err)
			b[0], slots[j] = 1, &b[0]
		}
		l.done.Store(int64(i + stride))
	}
}

func (l *lane) consume(a alloc.Allocator, producer *lane, steps int) {
	ring := producer.blocks
	for i := 0; i < steps; i += stride {
		producer.await(i + stride)
		for _, b := range ring[i%len(ring):][:stride] {
			if *b != 1 {
				panic("a block has changed")
			}
			must(a.Free(unsafe.Slice(b, 0)))
		}
		l.done.Store(int64(i + stride))
	}
}

func (from source) with(f func(alloc.Allocator)) {
	a, done := from()
	f(a)
	must(done())
}

// work is the whole task of thread i.
func (p pattern) work(from source, lanes []lane, i, steps int) {
	l := &lanes[i]
	if p.kind == relay {
		for left := steps; left > 0; left -= p.period {
			var leg sync.WaitGroup
			leg.Go(func() { from.with(func(a alloc.Allocator) { l.replace(a, l.blocks, min(left, p.period)) }) })
			leg.Wait()
		}
		return
	}
	from.with(func(a alloc.Allocator) {
		switch {
		case p.kind == churn:
			l.replace(a, l.blocks, steps)
		case p.kind == swap:
			for n := 0; n*p.period < steps; n++ {
				l.replace(a, lanes[(i+n)%len(lanes)].blocks, min(steps-n*p.period, p.period))
				l.done.Add(1)
				for j := range lanes {
					lanes[j].await(n + 1)
				}
			}
		case i%2 == 0:
			l.produce(a, &lanes[i+1], steps)
		default:
			l.consume(a, &lanes[i-1], steps)
		}
	})
}

// run returns the time that the pattern takes, and how far resident memory rises.
func (p pattern) run(from source, threads, steps int) (result, error) {
	lanes := make([]lane, threads)
	for i := range lanes {
		lanes[i].blocks, lanes[i].random = make([]*byte, p.slots), random(i+1)
		clear(lanes[i].blocks) // which makes it resident
	}
	debug.FreeOSMemory()
	const resetPeak = "5"
	if err := os.WriteFile("/proc/self/clear_refs", []byte(resetPeak), 0); err != nil {
		return result{}, err
	}
	before, err := status("VmRSS:")
	start := time.Now()
	var group sync.WaitGroup
	for i := range lanes {
		group.Go(func() { p.work(from, lanes, i, steps) })
	}
	group.Wait()
	elapsed := time.Since(start)
	peak, peakErr := status("VmHWM:")
	return result{elapsed, peak - before}, errors.Join(err, peakErr)
}

func status(field string) (size layout.Size, err error) {
	text, err := os.ReadFile("/proc/self/status")
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(text), field)
	_, err = fmt.Sscan(rest, &size)
	return size << 10, err
}
