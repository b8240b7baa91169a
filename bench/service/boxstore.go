package main

import (
	"sync"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

type boxMap = container.Map[string, container.Box[record]]

// A boxStore does the byte caches' work with no codec of its own: it has their keys, and
// keeps each record in a Box.
type boxStore struct {
	managedHeap
	shards [shards]boxShard
}

type boxShard struct {
	sync.Mutex
	root *gc.Root[boxMap]
}

func openBoxes(options gc.Options, limit layout.Size) (*boxStore, error) {
	s := new(boxStore)
	return s, s.open(options, limit, func(m *gc.Mutator) error {
		maps, err := gc.Register[boxMap](s.heap)
		if err != nil {
			return err
		}
		for i := range s.shards {
			s.shards[i].root = gc.NewRoot(m, maps.New(m))
		}
		return nil
	})
}

func (s *boxStore) get(k key, out *reply) error {
	shard, name := &s.shards[k.shard()], k.bytes()
	err := s.locked(&shard.Mutex, func(m *gc.Mutator) error {
		box := shard.root.Get(m).In(m).Get(m, string(name[:]))
		if box == nil {
			return errLost
		}
		box.GetInto(m, &out.decoded)
		return nil
	})
	out.decoded.copyTo(out)
	return err
}

// put may be refused after it has added the key, which the next try then finds.
func (s *boxStore) put(k key, r *record) error {
	shard, name := &s.shards[k.shard()], k.bytes()
	return s.locked(&shard.Mutex, func(m *gc.Mutator) error {
		records := shard.root.Get(m).In(m)
		box := records.Get(m, string(name[:])) // which is quicker than Put for a key that is there
		if box == nil {
			box = records.Put(m, string(name[:]))
		}
		box.Set(m, *r)
		return nil
	})
}
