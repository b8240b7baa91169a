package freelist

import (
	"errors"
	"runtime"
	"testing"
	"time"

	"github.com/heapkit/heapkit/alloc"
	at "github.com/heapkit/heapkit/internal/testkit/alloctest"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// soleLocal is a Local that closes its heap as well.
type soleLocal struct {
	*Local
	shared *Shared
}

func (l soleLocal) Trim() error { return l.shared.Trim() }

func (l soleLocal) Close() error { return l.shared.Close() }

func localOpener(p Policy) at.Opener {
	return func(c at.Config) (at.Allocator, error) {
		h, err := newShared(c.Host, Options{p, c.MaxSize, c.Debug})
		if err != nil {
			return nil, err
		}
		return soleLocal{h.Local(), h}, nil
	}
}

func plainShared(t testing.TB, maxSize layout.Size) *Shared {
	t.Setenv("HEAPKIT_DEBUG", "")
	return sharedOpener(Segregated).New(t, at.Config{MaxSize: maxSize}).(*Shared)
}

func allocMany(t testing.TB, a alloc.Allocator, n int, size layout.Size) [][]byte {
	t.Helper()
	blocks := make([][]byte, n)
	for i := range blocks {
		var err error
		if blocks[i], err = a.Alloc(size); err != nil {
			t.Fatalf("block %d of %d: %v", i, n, err)
		}
	}
	return blocks
}

func freeAll(t testing.TB, a alloc.Allocator, blocks [][]byte) {
	t.Helper()
	for _, b := range blocks {
		if err := a.Free(b); err != nil {
			t.Fatal(err)
		}
	}
}

// largestRoom returns the size of the largest object that would fit.
func largestRoom(t *testing.T, h *Shared) layout.Size {
	var room layout.Size
	at.OK(t, h.Inspect(func(v *walker.Heap) error {
		room = v.Spaces[0].Capacity - v.Spaces[0].Size()
		for o, err := range walker.Walk(v) {
			if at.OK(t, err); v.Memory.Mark(o.Addr).IsFiller() {
				room = max(room, o.Size)
			}
		}
		return nil
	}))
	return room
}

// Each user fills the heap, with a size of its own, while the others' lists,
// runs, batches and inboxes hold all of it.
func TestNoCacheKeepsMemoryFromAnother(t *testing.T) {
	const maxSize = 256 << 10
	h := plainShared(t, maxSize)
	users := []alloc.Allocator{h.Local(), h.Local(), h}
	for _, freedBy := range users {
		for i, object := range []layout.Size{64, 128, 4096, 16, maxSize, 1024, 4096} {
			a := users[i%len(users)]
			var blocks [][]byte
			b, err := a.Alloc(object - layout.ArrayHeader)
			for ; err == nil; b, err = a.Alloc(object - layout.ArrayHeader) {
				blocks = append(blocks, b)
			}
			at.Is(t, err, alloc.ErrOutOfMemory)
			if room := largestRoom(t, h); room >= object || len(blocks) == 0 {
				t.Fatalf("after %d objects of %d bytes, one was refused with room for %d", len(blocks), object, room)
			}
			freeAll(t, freedBy, blocks)
		}
	}
}

func TestIdleCachesAreUsedBeforeTheHeapGrows(t *testing.T) {
	const batch = 2 << 20
	h := plainShared(t, 0)
	var locals []*Local
	for i := range 12 {
		l := h.Local()
		locals = append(locals, l)
		// Too few are freed for the Local to give them back by itself.
		blocks := allocMany(t, l, batch/512, 496)
		freeAll(t, l, blocks[:len(blocks)/8*3])
		freeAll(t, locals[i/2], blocks[len(blocks)/8*3:len(blocks)/4*3])
	}
	if s := h.Stats(); s.PeakFootprint > s.Used+3*batch {
		t.Errorf("%d idle Locals give %+v", len(locals), s)
	}
}

// A Local whose turn has come since the last audit does not look idle to the next.
func TestLocalsThatTakeTurnsDoNotEachKeepABurst(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	h := plainShared(t, 0)
	locals := make([]*Local, 100)
	for i := range locals {
		locals[i] = h.Local()
	}
	for _, l := range locals {
		for _, other := range locals {
			at.OK(t, other.Free(at.Alloc(t, other, 8)))
		}
		freeAll(t, l, allocMany(t, l, 500, 1000))
	}
	if s := h.Stats(); s.PeakFootprint > 12<<20 {
		t.Errorf("bursts of 500 kB, one at a time, give %+v", s)
	}
}

func TestProducerAndConsumerRunInBoundedMemory(t *testing.T) {
	for _, burst := range []int{1, 100, 8000} {
		h := plainShared(t, 0)
		producer, consumer := h.Local(), h.Local()
		for n := 0; n < 80000; n += burst {
			freeAll(t, consumer, allocMany(t, producer, burst, layout.Size(400+n/burst%7*200)))
		}
		if s := h.Stats(); s.Blocks != 0 || s.PeakFootprint > layout.Size(burst)*2000+3<<20 {
			t.Errorf("bursts of %d give %+v", burst, s)
		}
	}
}

func TestListsAndInboxesAreBounded(t *testing.T) {
	h := plainShared(t, 3<<30)
	l, other := h.Local(), h.Local()
	at.Alloc(t, l, 1<<30) // so that a sweep is not worth while
	freeAll(t, l, allocMany(t, l, proven, maxCached))
	blocks := allocMany(t, l, 2*maxIdle/maxCached, maxCached)
	freeAll(t, other, blocks[:len(blocks)/4])
	freeAll(t, l, blocks[len(blocks)/4:])
	if c := l.cache; c.idle() < maxIdle/2 || c.idle() > maxIdle || c.inbox.bytes < maxInbox || c.inbox.bytes > maxInbox+2*batchBytes {
		t.Errorf("the lists hold %d bytes and the inbox %d", c.idle(), c.inbox.bytes)
	}
}

func TestListsAreBoundedWhenMuchStaysLive(t *testing.T) {
	h := plainShared(t, 1<<30)
	l := h.Local()
	at.Alloc(t, l, 2*tightShare*maxCached) // so that the largest class is cached
	freeAll(t, l, allocMany(t, l, proven, maxCached))
	blocks := allocMany(t, l, 2*maxIdle/maxCached, maxCached)
	if freeAll(t, l, blocks[:len(blocks)/4*3]); l.cache.idle() == 0 || l.cache.idle() > maxIdle {
		t.Errorf("the lists hold %d bytes", l.cache.idle())
	}
}

func TestBadFreesAcrossLocals(t *testing.T) {
	h := plainShared(t, 0)
	users := []alloc.Allocator{h.Local(), h.Local(), h}
	for _, size := range []layout.Size{24, 5000, 100000} {
		for _, first := range users {
			for range 2 * proven {
				b := at.Alloc(t, users[0], size)
				at.Is(t, first.Free(b[8:]), alloc.ErrInteriorFree)
				at.OK(t, first.Free(b))
				for _, second := range users {
					at.Is(t, second.Free(b), alloc.ErrDoubleFree)
					at.Is(t, second.Free(b[8:]), alloc.ErrDoubleFree)
					at.Is(t, at.Err(second.Realloc(b, 1)), alloc.ErrDoubleFree)
				}
			}
		}
	}
}

func TestClosedLocal(t *testing.T) {
	eachShared(t, func(a at.Allocator) {
		h := a.(*Shared)
		l := h.Local()
		b := at.Alloc(t, l, 100)
		at.OK(t, l.Close())
		for _, err := range []error{
			at.Err(l.Alloc(1)), at.Err(l.AllocAligned(1, 64)), at.Err(l.Realloc(b, 1)), l.Free(b),
			l.Verify(), l.Inspect(walker.Verify),
		} {
			at.Is(t, err, alloc.ErrClosed)
		}
		if l.Stats() != (alloc.Stats{}) || h.Stats().Blocks != 1 {
			t.Errorf("the Local has %+v and its heap %+v", l.Stats(), h.Stats())
		}
		at.OK(t, l.Close())
		at.OK(t, h.Free(b))
		at.OK(t, h.Close())
		at.Is(t, at.Err(h.Local().Alloc(1)), alloc.ErrClosed)
	})
}

func TestClosedAndLostLocalsHandOnTheirCaches(t *testing.T) {
	h := plainShared(t, 0)
	parked := func() int {
		h.world.Lock()
		defer h.world.Unlock()
		return len(h.parked)
	}
	for i := range 10 {
		l := h.Local()
		at.OK(t, l.Free(at.Alloc(t, l, 100)))
		if i%2 == 0 {
			at.OK(t, l.Close())
		}
		for deadline := time.Now().Add(time.Minute); parked() == 0 && time.Now().Before(deadline); {
			runtime.GC()
		}
	}
	if len(h.caches) != 2 || parked() != 1 {
		t.Errorf("there are %d caches, and %d are parked", len(h.caches), parked())
	}
}

func TestLocalsBeyondTheLimitUseTheShared(t *testing.T) {
	h := plainShared(t, 0)
	locals := make([]*Local, maxLocals+10)
	for i := range locals {
		locals[i] = h.Local()
	}
	if n := len(h.caches); n != maxLocals+1 {
		t.Errorf("%d Locals have %d caches", len(locals), n)
	}
	first, last := locals[0], locals[len(locals)-1]
	at.OK(t, first.Free(at.Alloc(t, last, 100)))
	at.OK(t, last.Free(at.Alloc(t, first, 100)))
	if len(h.caches) == maxLocals+1 {
		t.Error("the Locals have left no cache for the processor")
	}
	if at.OK(t, first.Close()); h.Local().cache == nil {
		t.Error("a closed Local's cache was not used again")
	}
	runtime.KeepAlive(locals)
}

// A second cache may appear at any moment, as when a goroutine moves to another processor.
func TestBlocksOfOneSizeFillTheHeapWhenASecondCacheAppears(t *testing.T) {
	const size, count = 112, 1000
	for first := 1; first < count; first += 37 {
		h := plainShared(t, count*(size+layout.ArrayHeader))
		early := h.Local()
		allocMany(t, early, first, size)
		allocMany(t, h.Local(), count-first, size)
		at.OK(t, errors.Join(early.Close(), h.Verify()))
	}
}
