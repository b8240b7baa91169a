package hprof

import (
	"slices"

	"github.com/heapkit/heapkit/layout"
)

// linker fills slots with the objects of given IDs. Its own goroutine looks them up
// while the dump is being read, and nothing else may touch a slot until finish returns.
type linker struct {
	pending     []link
	full, empty chan []link
	dangling    chan int64

	touched uint32 // keeps the compiler from dropping the loads that warm the cache
}

type link struct {
	slot     *layout.Ref
	key      id
	low, end uint32 // of its bucket
}

const (
	linkBatch   = 1 << 12 // links that go to the goroutine at once
	linkBatches = 4
	linkGroup   = 256 // links whose buckets fit in the first-level cache
)

func startLinker(x *index) *linker {
	l := &linker{full: make(chan []link, linkBatches), empty: make(chan []link, linkBatches), dangling: make(chan int64)}
	for range linkBatches - 1 {
		l.empty <- nil
	}
	go func() {
		var dangling int64
		for batch := range l.full {
			for group := range slices.Chunk(batch, linkGroup) {
				dangling += l.fill(x, group)
			}
			l.empty <- batch[:0]
		}
		l.dangling <- dangling
	}()
	return l
}

// link has slot, which must be nil, refer to the object with the given ID.
func (l *linker) link(slot *layout.Ref, key id) {
	if key == 0 {
		return
	}
	if l.pending = append(l.pending, link{slot: slot, key: key}); len(l.pending) == linkBatch {
		l.full <- l.pending
		l.pending = <-l.empty
	}
}

// finish waits until every slot is filled, and returns how many IDs led to no object.
func (l *linker) finish() int64 {
	l.full <- l.pending
	close(l.full)
	return <-l.dangling
}

// fill takes each step for a whole group in turn, so that the cache misses overlap.
func (l *linker) fill(x *index, group []link) (dangling int64) {
	for i := range group {
		p := &group[i]
		b := x.bucket(p.key)
		p.low, p.end = x.starts[b], x.starts[b+1]
	}
	var touched uint32
	for _, p := range group {
		if p.low < p.end {
			touched += x.entries[p.low].low + x.entries[p.end-1].low
		}
	}
	l.touched = touched
	for _, p := range group {
		if *p.slot = x.search(p.key, int(p.low), int(p.end)); *p.slot == layout.Nil {
			dangling++
		}
	}
	return dangling
}
