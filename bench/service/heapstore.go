package main

import (
	"sync"
	"sync/atomic"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// A heapRecord is a record in heapkit's heap.
type heapRecord struct {
	version     version
	name, value container.String
	tags        container.Vec[container.String]
}

type heapMap = container.Map[key, gc.Field[heapRecord]]

type heapShard struct {
	sync.Mutex
	root *gc.Root[heapMap]
}

// A heapStore keeps records in heapkit's heap, in locked maps.
type heapStore struct {
	managedHeap
	records *gc.Type[heapRecord]
	shards  [shards]heapShard
	// overhead is what a record takes besides its value, by its number of tags.
	overhead [maxTags + 1]layout.Size
	// tablesSize is what the maps' tables take.
	tablesSize atomic.Int64
}

func openHeap(options gc.Options, limit layout.Size) (*heapStore, error) {
	s := new(heapStore)
	return s, s.open(options, limit, s.prepare)
}

// prepare registers the types, makes the maps and works out what records take.
func (s *heapStore) prepare(m *gc.Mutator) error {
	maps, err := gc.Register[heapMap](s.heap)
	if err != nil {
		return err
	}
	if s.records, err = gc.Register[heapRecord](s.heap); err != nil {
		return err
	}
	for i := range s.shards {
		s.shards[i].root = gc.NewRoot(m, maps.New(m))
	}
	empty := s.records.New(m).In(m)
	for n := range s.overhead {
		tags := empty.tags.Cost(m, n) + layout.Size(n)*gc.BytesSize(tagSize)
		s.overhead[n] = s.records.Size() + gc.BytesSize(nameSize) + tags
	}
	return nil
}

// sizeOf returns how much of the heap a record takes, headers included.
func (s *heapStore) sizeOf(r spec) layout.Size {
	return s.overhead[r.tags()] + gc.BytesSize(int(r.valueSize))
}

// do calls f with the key's shard locked.
func (s *heapStore) do(k key, f func(*gc.Mutator, *heapShard) error) error {
	shard := &s.shards[k.shard()]
	return s.locked(&shard.Mutex, func(m *gc.Mutator) error { return f(m, shard) })
}

func (s *heapStore) get(k key, out *reply) error {
	return s.do(k, func(m *gc.Mutator, shard *heapShard) error {
		slot := shard.root.Get(m).In(m).Get(m, k)
		if slot == nil || slot.Get().IsNil() {
			return errLost
		}
		r := slot.Get().In(m)
		setReply(out, r.version, r.name.Bytes(m), r.value.Bytes(m))
		for _, tag := range r.tags.All(m) {
			addTag(out, tag.Bytes(m))
		}
		return nil
	})
}

// put allocates first and links afterwards, so a refusal changes nothing.
func (s *heapStore) put(k key, r *record) error {
	return s.do(k, func(m *gc.Mutator, shard *heapShard) error {
		p := s.records.New(m)
		own := p.In(m)
		own.version = r.version
		own.name.Set(m, r.name)
		own.value.Set(m, r.value)
		own.tags.Grow(m, len(r.tags))
		for _, tag := range r.tags {
			own.tags.Push(m).Set(m, tag)
		}
		s.slot(m, shard, k).Set(m, p)
		return nil
	})
}

// slot returns the key's place in its map. A new table takes the place of half its size,
// whether it doubles an old one or is one of the two that an old one is divided into.
func (s *heapStore) slot(m *gc.Mutator, shard *heapShard, k key) *gc.Field[heapRecord] {
	records := shard.root.Get(m).In(m)
	if slot := records.Get(m, k); slot != nil {
		return slot
	}
	if newTable := records.Cost(m, k); newTable > 0 {
		s.tablesSize.Add(int64(newTable / 2))
	}
	return records.Put(m, k)
}

// remove drops a record and leaves its key. Deleting keys would shrink the tables in the
// collector's pauses, and tablesSize would be wrong.
func (s *heapStore) remove(k key) error {
	return s.do(k, func(m *gc.Mutator, shard *heapShard) error {
		slot := shard.root.Get(m).In(m).Get(m, k)
		if slot == nil || slot.Get().IsNil() {
			return errLost
		}
		slot.Set(m, 0)
		return nil
	})
}
