// Package store is a cache of bytes, within an exact limit of memory. Package cache gives it types.
//
// Keys are dealt among shards by their hashes. Each shard has a [freelist.Compacting] heap, which
// holds its table and one block for each entry, so a hit reads a bucket and then the entry. Writers
// take the shard's lock, and readers do not (read.go). When a shard is full, policy.go chooses what
// goes. An entry that would crowd its shard lies in the annex instead (annex.go).
package store

import (
	"errors"
	"fmt"
	"hash/maphash"
	"sync"
	"sync/atomic"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/layout"
)

const (
	// LeastSize holds a table and some entries.
	LeastSize layout.Size = 8 << 10
	// shardSize is the least share of each of several shards. A shard is under twice this, which
	// bounds every step that is taken under its lock, and it is large enough for huge pages to pay.
	shardSize layout.Size = 32 << 20
	// batchSize is how many bytes of entries a long task handles each time that it takes a lock.
	batchSize = 64 << 10
)

// Options configures a Store.
type Options struct {
	MaxSize layout.Size
	Now     func() Time
	// OnRemoval, if not nil, is called with no lock held.
	OnRemoval func(Removal)
	// ShardSize, if not zero, stands in for shardSize, so that a small store has several shards.
	ShardSize layout.Size
}

// Store is safe for concurrent use.
type Store struct {
	Options
	seed    maphash.Seed
	largest layout.Size // the extent of an entry
	shards  []shard
	all     []*shard // the shards, and the annex's if there is one
	readers readers
	calls   sync.Pool
	// expiring says that an entry has been given an expiry. Until then no writer reads the clock.
	expiring atomic.Bool
	annex    annex
}

// New returns an empty store, whose MaxSize must lie between LeastSize and layout.MaxHeap.
func New(opts Options) (*Store, error) {
	if opts.ShardSize == 0 {
		opts.ShardSize = shardSize
	}
	st := &Store{
		Options: opts, seed: maphash.MakeSeed(), largest: min(opts.MaxSize/10*9, 2<<30),
		shards: make([]shard, max(opts.MaxSize/opts.ShardSize, 1)),
	}
	st.readers.open()
	st.calls.New = func() any { return &Call{store: st} }
	if err := st.openShards(); err != nil {
		return nil, errors.Join(err, st.Close())
	}
	return st, nil
}

func (st *Store) openShards() error {
	if len(st.shards) > 1 {
		st.annex.share = LeastSize
	}
	share := st.annex.othersShare(st)
	for i := range st.shards {
		st.all = append(st.all, &st.shards[i])
		if err := st.shards[i].open(st, share, share); err != nil {
			return err
		}
	}
	if len(st.shards) == 1 {
		return nil
	}
	st.all = append(st.all, &st.annex.shard)
	return st.annex.open(st, LeastSize, greatestAnnex(st.MaxSize))
}

func (st *Store) hash(key []byte) hash { return hash(maphash.Bytes(st.seed, key)) }

func (st *Store) home(h hash) *shard { return &st.shards[h.shard(len(st.shards))] }

// admit returns the extent of an entry, or an error if it could not fit.
func (st *Store) admit(key []byte, value Value, expires Time) (layout.Size, error) {
	extent := extentOf(entrySize(len(key), value.Prepared.Size, expires))
	if extent > st.largest {
		return 0, fmt.Errorf("%w: the entry takes %d bytes, and the most for a MaxSize of %d is %d", alloc.ErrBadSize, extent, st.MaxSize, st.largest)
	}
	return extent, nil
}

// Stats is the sum of the shards' counts.
type Stats struct {
	Hits, Misses uint64
	Removals
	Entries int
	Used    layout.Size
}

// Stats counts the entries and the tables as used.
func (st *Store) Stats() (sum Stats) {
	for i := range st.readers.processors {
		p := &st.readers.processors[i]
		sum.Hits, sum.Misses = sum.Hits+p.hits.Load(), sum.Misses+p.misses.Load()
	}
	for _, s := range st.all {
		if s.lock(nil) {
			sum.Entries, sum.Used = sum.Entries+s.count, sum.Used+s.queued+s.table.extent()
		}
		for why, n := range s.Removals {
			sum.Removals[why] += n
		}
		s.unlock()
	}
	return sum
}

// Close frees the memory. Later reads miss, and later writes fail. A second Close does nothing.
func (st *Store) Close() (err error) {
	for _, s := range st.all {
		s.lock(nil)
		s.table = nil
		s.published.Store(nil)
		s.unlock()
	}
	st.readers.await()
	for _, s := range st.all {
		s.lock(nil)
		if s.heap != nil {
			err = errors.Join(err, s.heap.Close())
		}
		s.unlock()
	}
	return err
}
