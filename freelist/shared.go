package freelist

import (
	"errors"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/internal/manual"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// maxShardIdle is how much free memory a shard may keep from the others.
const maxShardIdle = 1 << 20

// Shared is a free-list allocator that is safe for concurrent use. Any
// goroutine may free any block.
//
// With Segregated, each processor has a cache of blocks of up to 8 KiB, so that
// goroutines seldom wait for each other. The other policies keep their exact
// placement, and take one lock for every call.
type Shared struct {
	// Every operation holds one shard's lock from start to end, and the pool's
	// lock, second, only while it uses the pool. Whoever holds all the shards
	// therefore has the heap standing still. A block belongs to no shard: it is
	// cached by the one that frees it, so only the sum of the tallies has meaning.
	shards []shard
	nearby sync.Pool // of *shard; it tends to give a processor the same one again
	turn   atomic.Uint32
	debug  *manual.Checker // nil outside debug mode

	pool pool
	mu   sync.Mutex // guards the pool
}

type shard struct {
	sync.Mutex
	cache
}

var _ alloc.Allocator = (*Shared)(nil)

// NewShared returns an empty heap that goroutines can share.
func NewShared(opts Options) (*Shared, error) { return newShared(vm.Host{}, opts) }

func newShared(host vm.Host, opts Options) (*Shared, error) {
	h := new(Shared)
	if err := h.pool.open(host, opts); err != nil {
		return nil, err
	}
	h.shards = make([]shard, 2*runtime.GOMAXPROCS(0))
	for i := range h.shards {
		// Long runs keep shards off each other's cache lines, in the bitmap too.
		h.shards[i].limit, h.shards[i].minRun = limitFor(opts.Policy), maxRun
	}
	if manual.Debugging(opts.Debug) {
		h.debug = manual.NewChecker(&h.pool.Heap, h.alloc, h.free)
	}
	return h, nil
}

// enter locks a shard: this processor's last, unless someone else is in it.
func (h *Shared) enter() *shard {
	if s, ok := h.nearby.Get().(*shard); ok && s.TryLock() {
		return s
	}
	s := &h.shards[h.turn.Add(1)%uint32(len(h.shards))]
	s.Lock()
	return s
}

func (h *Shared) leave(s *shard) {
	s.Unlock()
	h.nearby.Put(s)
}

// stopped calls f while no other operation runs.
func (h *Shared) stopped(f func() error) error {
	for i := range h.shards {
		h.shards[i].Lock()
	}
	defer func() {
		for i := range h.shards {
			h.shards[i].Unlock()
		}
	}()
	return f()
}

// settled is stopped, with every free byte in a hole.
func (h *Shared) settled(f func() error) error {
	return h.stopped(func() error {
		if h.pool.Closed() {
			return alloc.ErrClosed
		}
		for i := range h.shards {
			h.shards[i].flush(&h.pool)
		}
		return f()
	})
}

// attempt runs op in a shard. If memory runs out, it runs op again with the
// memory that all the other shards held.
func (h *Shared) attempt(op func(*shard) ([]byte, error)) ([]byte, error) {
	s := h.enter()
	b, err := op(s)
	h.leave(s)
	if err != nil && errors.Is(err, alloc.ErrOutOfMemory) {
		err = h.settled(func() (err error) {
			b, err = op(s)
			return err
		})
	}
	return b, err
}

// Alloc implements [alloc.Allocator].
func (h *Shared) Alloc(size layout.Size) ([]byte, error) {
	return h.AllocAligned(size, layout.Alignment)
}

// AllocAligned implements [alloc.Allocator].
func (h *Shared) AllocAligned(size, align layout.Size) ([]byte, error) {
	if h.debug != nil {
		return h.debug.Alloc(size, align)
	}
	return h.alloc(size, align)
}

func (h *Shared) alloc(size, align layout.Size) ([]byte, error) {
	return h.attempt(func(s *shard) ([]byte, error) { return h.allocIn(s, size, align) })
}

func (h *Shared) allocIn(s *shard, size, align layout.Size) ([]byte, error) {
	err := h.pool.Admit(size, align)
	if err != nil {
		return nil, err
	}
	at := s.ready(h.pool.Memory, manual.ObjectSize(size), align)
	if at == 0 {
		h.mu.Lock()
		at, err = s.take(&h.pool, manual.ObjectSize(size), align)
		h.mu.Unlock()
		if err != nil {
			return nil, err
		}
	}
	s.Add(size)
	b := h.pool.Format(at, size)
	h.pool.SetLiveAtomic(at)
	return b, nil
}

// Free implements [alloc.Allocator]. If goroutines race to free one block,
// exactly one of them succeeds.
func (h *Shared) Free(b []byte) error {
	if b == nil {
		return nil
	}
	if h.debug != nil {
		return h.debug.Free(b)
	}
	return h.free(b)
}

func (h *Shared) free(b []byte) error {
	s, at := h.enter(), h.pool.Header(b)
	ok := h.pool.Claim(at)
	if ok {
		h.discard(s, at)
	}
	h.leave(s)
	if !ok {
		return h.refuse(b)
	}
	return nil
}

func (h *Shared) refuse(b []byte) error {
	return h.stopped(func() error { return h.pool.Refuse(b) })
}

// discard frees an object that the caller has claimed.
func (h *Shared) discard(s *shard, at layout.Addr) {
	object := h.pool.Object(at)
	s.Remove(h.pool.BlockSize(at))
	if object.Size() < s.limit && s.idle() <= maxShardIdle {
		s.push(h.pool.Memory, at, object.Size())
		return
	}
	h.mu.Lock()
	s.give(&h.pool, object)
	if s.idle() > maxShardIdle/2 && object.Size() < s.limit {
		s.flush(&h.pool)
	}
	h.mu.Unlock()
}

// errUnclaimed carries a refusal out of a shard, where it cannot be explained.
var errUnclaimed = errors.New("not a live block")

// Realloc implements [alloc.Allocator], as [Heap.Realloc] does.
func (h *Shared) Realloc(b []byte, size layout.Size) ([]byte, error) {
	if b == nil {
		return h.Alloc(size)
	}
	if h.debug != nil {
		return h.debug.Realloc(b, size)
	}
	resized, err := h.attempt(func(s *shard) ([]byte, error) { return h.reallocIn(s, h.pool.Header(b), size) })
	if errors.Is(err, errUnclaimed) {
		return nil, h.refuse(b)
	}
	return resized, err
}

func (h *Shared) reallocIn(s *shard, at layout.Addr, size layout.Size) ([]byte, error) {
	if err := h.pool.Admit(size, layout.Alignment); err != nil {
		return nil, err
	}
	if !h.pool.Claim(at) {
		return nil, errUnclaimed
	}
	h.mu.Lock()
	inPlace := s.resize(&h.pool, at, size)
	h.mu.Unlock()
	if inPlace {
		defer h.pool.SetLiveAtomic(at)
		return h.pool.Format(at, size), nil
	}
	moved, err := h.allocIn(s, size, layout.Alignment)
	if err != nil {
		h.pool.SetLiveAtomic(at)
		return nil, err
	}
	copy(moved, h.pool.Block(at))
	h.discard(s, at)
	return moved, nil
}

func (h *Shared) tally() (t manual.Tally) {
	for i := range h.shards {
		t = t.Plus(h.shards[i].Tally)
	}
	return t
}

// Trim coalesces all free memory and gives its whole pages back to the system.
// Other calls wait meanwhile.
func (h *Shared) Trim() error { return h.settled(h.pool.trim) }

// Stats implements [alloc.Allocator].
func (h *Shared) Stats() (stats alloc.Stats) {
	_ = h.stopped(func() error {
		stats = alloc.Stats(h.pool.Stats(h.tally(), h.debug))
		return nil
	})
	return stats
}

// Inspect implements [alloc.Allocator]. Other calls wait until f returns, but
// goroutines may go on writing to their blocks.
func (h *Shared) Inspect(f func(*walker.Heap) error) error {
	return h.settled(func() error { return f(h.pool.View(h.pool.policy.String())) })
}

// Verify implements [alloc.Allocator].
func (h *Shared) Verify() error {
	if err := h.debug.Verify(); err != nil {
		return err
	}
	return h.settled(func() error { return h.pool.verify(h.tally()) })
}

// Close implements [alloc.Allocator]. It waits for the calls in progress, and
// later ones return [alloc.ErrClosed].
func (h *Shared) Close() error { return errors.Join(h.debug.Close(), h.stopped(h.pool.close)) }
