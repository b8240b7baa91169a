// Package store is a cache of bytes, within an exact limit of memory. Package cache gives it types.
//
// Keys are dealt among shards by their hashes. Each shard has a [freelist.Compacting] heap, which
// holds its table and one block for each entry, so a hit reads a bucket and then the entry. Writers
// take the shard's lock, and readers do not (read.go). When a shard is full, policy.go chooses what
// goes. A value that would crowd its shard is spread over all of them in pieces (spread.go).
package store

import (
	"errors"
	"fmt"
	"hash/maphash"
	"iter"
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
	readers readers
	calls   sync.Pool
	// expiring says that an entry has been given an expiry. Until then no writer reads the clock.
	expiring atomic.Bool
	closed   atomic.Bool
	spreads  spreads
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
	for i := range st.shards {
		if err := st.shards[i].open(st, opts.MaxSize/layout.Size(len(st.shards))); err != nil {
			return nil, errors.Join(err, st.Close())
		}
	}
	return st, nil
}

func (st *Store) all() iter.Seq[*shard] {
	return func(yield func(*shard) bool) {
		for i := 0; i < len(st.shards) && yield(&st.shards[i]); {
			i++
		}
	}
}

func (st *Store) hash(key []byte) hash { return hash(maphash.Bytes(st.seed, key)) }

func (st *Store) home(h hash) *shard { return &st.shards[h.shard(len(st.shards))] }

// admit returns how much room a record takes, or an error if it could not fit.
func (st *Store) admit(r *record) (layout.Size, error) {
	size := extentOf(r.size())
	if st.isCrowding(r.value.Prepared.Size) {
		size += layout.Size(st.piecesIn(r.value.Prepared.Size)) * pieceOverhead
	}
	switch {
	case size > st.largest:
		return 0, fmt.Errorf("%w: the entry takes %d bytes, and the most for a MaxSize of %d is %d", alloc.ErrBadSize, size, st.MaxSize, st.largest)
	case st.isCrowding(len(r.key)):
		return 0, fmt.Errorf("%w: the key takes %d bytes, and the most is %d", alloc.ErrBadSize, len(r.key), st.ShardSize/crowdingPart)
	}
	return size, nil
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
	for s := range st.all() {
		if s.lock(nil) {
			sum.Entries, sum.Used = sum.Entries+s.count-s.pieces, sum.Used+s.queued+s.table.extent()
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
	st.closed.Store(true)
	for s := range st.all() {
		s.lock(nil)
		s.table = nil
		s.published.Store(nil)
		s.unlock()
	}
	st.readers.await()
	for s := range st.all() {
		s.lock(nil)
		if s.heap != nil {
			err = errors.Join(err, s.heap.Close())
		}
		s.unlock()
	}
	return err
}
