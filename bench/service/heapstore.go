package main

import (
	"errors"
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

// A heapShard's lock is taken outside Do, as the safepoint rules ask.
type heapShard struct {
	sync.Mutex
	root      *gc.Root[heapMap]
	tableSize layout.Size
}

// A heapStore keeps records in heapkit's heap, in locked maps.
type heapStore struct {
	heap    *gc.Heap
	records *gc.Type[heapRecord]
	shards  [shards]heapShard
	// overhead is what a record takes besides its value, by its number of tags.
	overhead [maxTags + 1]layout.Size
	// tablesSize is the sum of the shards' tableSize.
	tablesSize atomic.Int64
	refusals   atomic.Int64
	pauses     pauseLog
}

func openHeap(options gc.Options, limit layout.Size) (*heapStore, error) {
	s := new(heapStore)
	options.MaxSize, options.OnCollect = limit, s.pauses.add
	var err error
	if s.heap, err = gc.New(options); err != nil {
		return nil, err
	}
	if err := s.heap.Do(s.prepare); err != nil {
		return nil, errors.Join(err, s.heap.Close())
	}
	return s, nil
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

// tries is how many times a request may be refused before the run fails. A refusal
// makes the next safepoint collect in full, so the second try should succeed.
const tries = 10

// do calls f with the key's shard locked, and again each time that the heap is full.
func (s *heapStore) do(k key, f func(*gc.Mutator, *heapShard) error) (err error) {
	shard := &s.shards[k.shard()]
	shard.Lock()
	defer shard.Unlock()
	for range tries {
		err = s.heap.Do(func(m *gc.Mutator) error { return f(m, shard) })
		if !errors.Is(err, gc.ErrOutOfMemory) {
			break
		}
		s.refusals.Add(1)
	}
	return err
}

func (s *heapStore) get(k key, out *reply) error {
	return s.do(k, func(m *gc.Mutator, shard *heapShard) error {
		slot := shard.root.Get(m).In(m).Get(m, k)
		if slot == nil {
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

// slot returns the key's place in its map. If it has to add the key, and that gives
// the map a new table, it notes the table's size.
func (s *heapStore) slot(m *gc.Mutator, shard *heapShard, k key) *gc.Field[heapRecord] {
	records := shard.root.Get(m).In(m)
	if slot := records.Get(m, k); slot != nil {
		return slot
	}
	newTable := records.Cost(m, k)
	slot := records.Put(m, k)
	if newTable > 0 {
		s.tablesSize.Add(int64(newTable - shard.tableSize))
		shard.tableSize = newTable
	}
	return slot
}

func (s *heapStore) remove(k key) error {
	return s.do(k, func(m *gc.Mutator, shard *heapShard) error {
		if !shard.root.Get(m).In(m).Delete(m, k) {
			return errLost
		}
		return nil
	})
}

// finish sums up the run. Then it collects to learn what is live, in a pause that is
// no part of the summary, and verifies the heap.
func (s *heapStore) finish() (heapResult, error) {
	result := s.pauses.summary()
	totals := s.heap.Stats()
	result.Fallbacks, result.Refusals, result.LongestDelay = totals.Fallbacks, int(s.refusals.Load()), totals.MaxDelay
	s.pauses.enter(checking)
	if err := s.heap.Collect(); err != nil {
		return result, err
	}
	stats := s.heap.Stats()
	result.Live, result.MaxSize = stats.Used, stats.MaxSize
	return result, s.heap.Verify()
}
