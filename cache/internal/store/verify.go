package store

import (
	"errors"
	"fmt"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Verify checks that each shard's heap, table and queues agree.
func (st *Store) Verify() error {
	for s := range st.all() {
		var err error
		if s.lock(nil) {
			err = errors.Join(s.heap.Verify(), s.verifyTable(), s.verifyQueues())
		}
		s.unlock()
		if err != nil {
			return fmt.Errorf("%w: %w", walker.ErrCorrupt, err)
		}
	}
	return nil
}

func (s *shard) verifyTable() error {
	t, count, pieces := s.table, 0, 0
	overflows := make([]uint32, len(t.buckets))
	for p, found := range t.all() {
		if s.heap.Bytes(found.ref()) == nil {
			return fmt.Errorf("the slot at %v leads to no block", p)
		}
		key, value, expires, kind := s.entry(found.ref()).parts()
		if kind == piece {
			pieces++
		}
		if kind == piece && s.store.spreads.find(spreadIDOf(key)) == nil || kind == head && s.store.spreads.find(spreadIDOf(value)) == nil {
			return fmt.Errorf("the entry at %v is part of a value that has gone", p)
		}
		if at, ok := t.find(s.store.hash(key).tag(), key, s.heap); !ok || at != p {
			return fmt.Errorf("a search for the key at %v does not end there", p)
		}
		if expires < max(s.earliest, t.due[p.bucket/cardBuckets]) {
			return fmt.Errorf("the entry at %v expires before a sweep is due", p)
		}
		for i := t.home(found.tag()); i != p.bucket; i = t.next(i) {
			overflows[i]++
		}
		count++
	}
	for i, want := range overflows {
		if got := t.buckets[i].overflow.Load(); got != want {
			return fmt.Errorf("%d keys overflow bucket %d, which counts %d", want, i, got)
		}
	}
	if stats := s.heap.Stats(); count != s.count || pieces != s.pieces || stats.Blocks != int64(count)+1 || stats.Used != s.queued+t.extent() {
		return fmt.Errorf("it counts %d entries of %d bytes, and has %d slots and %+v", s.count, s.queued, count, stats)
	}
	return nil
}

func (s *shard) verifyQueues() error {
	count := 0
	for in, q := range s.queue {
		var size layout.Size
		older := layout.Nil
		for r := q.oldest; r != layout.Nil; older, r = r, linksAt(s.mem, r).newer {
			if s.heap.Bytes(r) == nil || linksAt(s.mem, r).older != older || s.entry(r).queue() != queueID(in) {
				return fmt.Errorf("queue %d is broken at %v", in, r.Addr())
			}
			size, count = size+s.entry(r).extent(), count+1
		}
		if older != q.newest || size != q.size {
			return fmt.Errorf("queue %d ends at %v after %d bytes, and is %+v", in, older.Addr(), size, q)
		}
	}
	if count != s.count {
		return fmt.Errorf("its queues hold %d of its %d entries", count, s.count)
	}
	return nil
}
