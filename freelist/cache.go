package freelist

import (
	"unsafe"

	"github.com/heapkit/heapkit/internal/gate"
	"github.com/heapkit/heapkit/internal/manual"
	"github.com/heapkit/heapkit/layout"
)

// cache stands between one user at a time and the pool. For Segregated it
// defers coalescing:
//
//  1. An object that is freed goes on its owner's list for its class, and stays
//     taken as far as the pool knows. A request pops that list. Neither step
//     writes to anything but the cache and the object's header.
//  2. An empty list is refilled with objects that lie side by side (refill.go).
//  3. Listed objects go back to the pool, and so coalesce, when the heap would
//     otherwise grow or when most of the cache's objects are free (shed.go).
//  4. An object that another cache owns is sent there (remote.go).
//
// For the other policies and in debug mode nobody owns any object, so the lists
// stay empty and every call goes to the pool.
//
// A listed or claimed object has no klass, so every cache must be flushed before
// the heap is walked.
type cache struct {
	gate   gate.Gate // unused in a Heap
	mem    layout.Memory
	blocks unsafe.Pointer // where the block of an object at address zero would start
	origin manual.Origin
	starts manual.Bitmap // the pool's
	id     owner

	// A block is counted out by the cache that frees it, so only the sums of
	// these over all caches describe the heap.
	allocs, frees int64
	requested     layout.Size
	slack         layout.Size

	// The listed objects come to reviewAt less room, and a free that takes room below zero calls review.
	room, reviewAt granules
	lists          [classes]layout.Ref

	pool        *pool
	run         layout.Span          // taken from the pool, and not yet made into objects
	made        [firstRounded]uint16 // how many objects each list has been refilled with
	dropped     bool                 // some listed objects are on no list, and only a sweep finds them
	thriftSpent int64                // how many objects have been shed for thrift since the last trim
	audited     int64                // allocs, at the last audit
	mail
}

// open makes c the owner of the objects that bear id, which no other cache has.
func (c *cache) open(p *pool, id owner) {
	c.pool, c.mem, c.starts, c.id = p, p.Memory, p.Starts, id
	c.reviewAbove(minReview)
	c.blocks, c.origin = p.Pointer(layout.ArrayHeader), manual.OriginOf(p.Memory)
	p.lock()
	defer p.unlock()
	if int(id) == len(p.stock) {
		p.stock = append(p.stock, 0)
	}
}

// close turns the fast paths off.
func (c *cache) close() {
	c.starts = nil
	clear(c.lists[:])
	c.dropArrays()
}

// inherit takes over the counts of a cache that has been flushed for the last time.
func (c *cache) inherit(from *cache) {
	c.allocs += from.allocs
	c.frees += from.frees
	c.requested += from.requested
	c.slack += from.slack
}

// idle returns the bytes in listed objects.
func (c *cache) idle() layout.Size { return (c.reviewAt - c.room).bytes() }

// pop takes the first object off a list that has one. The size is the class's.
func (c *cache) pop(k class, size layout.Size) *header { return c.unlink(&c.lists[k], size) }

// unlink is pop, for the object that any link of a list refers to.
func (c *cache) unlink(link *layout.Ref, size layout.Size) *header {
	h := headerAt(c.mem, link.Addr())
	*link = *h.next()
	c.room += granulesIn(size)
	return h
}

// push lists the object r, which has the header h and which the cache owns. The
// size is the class's.
func (c *cache) push(h *header, r layout.Ref, k class, size layout.Size) {
	*h.state(), c.lists[k] = uint64(c.lists[k])<<32|uint64(k), r
	c.room -= granulesIn(size)
}

// issue makes an object live, and returns its block.
func (c *cache) issue(h *header, size layout.Size) []byte {
	c.allocs++
	c.requested += size
	*h.state() = uint64(size)<<32 | uint64(live)
	return h.block(uint32(size))
}

// retire counts a block out.
func (c *cache) retire(size uint32) {
	c.frees++
	c.requested -= layout.Size(size)
}

// reissue and recycle are the fast paths, for blocks of at most maxExact bytes. They spell
// out their steps, since a call that is inlined into them still costs an instruction.

// reissue is pop and issue, for an exact class whose list has an object.
func (c *cache) reissue(k class, size layout.Size) []byte {
	block := unsafe.Add(c.blocks, uint64(c.lists[k])*layout.Alignment)
	h := (*header)(unsafe.Add(block, -layout.ArrayHeader))
	c.lists[k] = layout.Ref(h.length)
	c.room += granules(k)
	c.allocs++
	c.requested += size
	*(*uint64)(unsafe.Pointer(&h.klass)) = uint64(size)<<32 | uint64(live)
	return (*[maxExact]byte)(block)[:size:size]
}

// recycle is retire and push, for an object r that the cache owns.
func (c *cache) recycle(h *header, r layout.Ref, size uint32) {
	k := (layout.ArrayHeader + uint64(size) + layout.Alignment - 1) / layout.Alignment
	c.frees++
	c.requested -= layout.Size(size)
	c.room -= granules(k)
	h.klass, h.length, c.lists[k] = uint32(k), uint32(c.lists[k]), r
}

// recycleRounded is recycle for a larger block, and then reviews the lists if that is due.
func (c *cache) recycleRounded(h *header, r layout.Ref) {
	size := layout.Size(h.length)
	k, extent := roundedClass(size)
	c.retire(h.length)
	c.slack -= extent - manual.ObjectSize(size)
	c.push(h, r, k, extent)
	c.reviewIfDue()
}

// takeListed returns a block from the lists, or nil if they have none for the size.
func (c *cache) takeListed(size layout.Size) []byte {
	if uint64(size) <= maxExact {
		if k := exactClass(uint64(size)); c.lists[k] != layout.Nil {
			return c.reissue(k, size)
		}
	} else if uint64(size) <= maxCached {
		if k, extent := roundedClass(size); c.lists[k] != layout.Nil {
			c.slack += extent - manual.ObjectSize(size)
			return c.issue(c.pop(k, extent), size)
		}
	}
	return nil
}

// alloc serves any request.
func (c *cache) alloc(size, align layout.Size) ([]byte, error) {
	if align == layout.Alignment {
		if b := c.takeListed(size); b != nil {
			return b, nil
		}
	}
	if err := c.pool.Admit(size, align); err != nil {
		return nil, err
	}
	h, err := c.obtain(size, align)
	if err != nil {
		return nil, err
	}
	b := c.issue(h, size)
	c.slack += h.slack()
	return b, nil
}

// contention says whether other goroutines may be freeing the same block.
type contention bool

const (
	exclusive contention = false
	contested contention = true
)

// claim takes b out of use and returns its header, or nil if b is not a live
// block. Of any number of contested claims on one block, exactly one succeeds.
func (c *cache) claim(b []byte, how contention) *header {
	g := c.origin.Granule(b)
	if !c.starts.Holds(g) {
		return nil
	}
	h := headerOf(b)
	if how == contested {
		// A rival may have freed the block, and the pool coalesced it, since the look
		// at the bitmap. A second look vouches for what was read.
		if state := h.load(); c.starts.Holds(g) && h.seize(state) {
			return h
		}
	} else if h.klass == live {
		h.klass = claimed
		return h
	}
	return nil
}

// free frees or refuses any b except nil.
func (c *cache) free(b []byte, how contention) error {
	h := c.claim(b, how)
	if h == nil {
		return c.pool.refuse(b)
	}
	c.discard(h, manual.Header(c.mem, b))
	return nil
}

// discard frees a block that the caller has claimed.
func (c *cache) discard(h *header, at layout.Addr) {
	switch {
	case h.owner == nobody:
		c.retire(h.length)
		c.pool.lock()
		c.pool.destroy(at)
		c.pool.unlock()
	case h.owner != c.id:
		c.retire(h.length)
		c.slack -= h.slack()
		c.send(h, at)
	case h.length > maxExact:
		c.recycleRounded(h, at.Ref())
	default:
		c.recycle(h, at.Ref(), h.length)
		c.reviewIfDue()
	}
}

// realloc resizes or refuses any b except nil. If it fails, the block is live again.
func (c *cache) realloc(b []byte, size layout.Size, how contention) ([]byte, error) {
	h, at := c.claim(b, how), manual.Header(c.mem, b)
	if h == nil {
		return nil, c.pool.refuse(b)
	}
	err := c.pool.Admit(size, layout.Alignment)
	if err == nil {
		if slack := h.slack(); c.resize(h, at, size) {
			c.retire(h.length)
			resized := c.issue(h, size)
			c.slack += h.slack() - slack
			return resized, nil
		}
		var moved []byte
		moved, err = c.alloc(size, layout.Alignment)
		if err == nil {
			copy(moved, h.block(h.length))
			c.discard(h, at)
			return moved, nil
		}
	}
	h.klass = live
	return nil, err
}

// tally sums up the live blocks. No object may be on its way between caches.
func tally(p *pool, caches ...*cache) manual.Tally {
	t := manual.Tally{Used: p.taken + p.tightened}
	for _, c := range caches {
		t = t.Plus(manual.Tally{Blocks: c.allocs - c.frees, Requested: c.requested, Used: -c.idle() - c.run.Size() - c.slack})
	}
	return t
}
