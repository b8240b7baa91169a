package container

import (
	"fmt"
	"math/rand/v2"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
)

// mapIterator visits a Map's entries in the order of their hashes, a table at a time.
type mapIterator struct {
	x       hashMap
	epoch   epoch
	version version
	cursor  *Cursor // to advance at the end, if not nil
	// rest is the hashes after those of the sweep. It may go past hashCount, and so round again.
	rest  hashRange
	view  tableView
	sweep sweep
	entry unsafe.Pointer
}

// version changes whenever entries move.
type version struct {
	storage  object
	rebuilds uint32
}

func (x hashMap) version() version {
	if d := x.directory(); d != nil {
		return version{x.t.slots.Get(), d.rebuilds}
	}
	return version{storage: x.t.slots.Get()}
}

var errMoved = fmt.Errorf("%w: a Map's entries moved while it was being iterated", gc.ErrMisuse)

// begin begins with the cursor's next few hundred slots. With no cursor it takes every hash, from
// a random one on: a cache that evicts the first key would otherwise empty the lowest hashes.
func (it *mapIterator) begin(x hashMap, now epoch, c *Cursor) {
	now.check(x.m)
	x.beginRead()
	it.x, it.epoch, it.version, it.cursor = x, now, x.version(), c
	if c == nil {
		start := uint64(rand.Uint32())
		it.rest = hashRange{start, start + hashCount}
		return
	}
	it.rest = hashRange{c.next, c.next}
	if !c.Done() {
		const slots = 256
		x.viewOf(hash(c.next), &it.view)
		size := max(hashCount>>it.view.depth*slots/uint64(max(it.view.length, slots)), 1)
		it.rest.end = min(c.next+size, x.rangeOf(hash(c.next)).end)
	}
}

// next goes to the next entry, and reports false if there is none. The program's code may have
// run since the last call.
func (it *mapIterator) next() bool {
	x := it.x
	it.epoch.check(x.m)
	x.beginRead()
	for x.t.count > 0 {
		if x.version() != it.version {
			panic(errMoved)
		}
		if it.entry = it.view.next(&it.sweep); it.entry != nil {
			return true
		}
		if it.rest.start == it.rest.end {
			break
		}
		h := hash(it.rest.start)
		size := min(x.rangeOf(h).end-uint64(h), it.rest.end-it.rest.start)
		x.viewOf(h, &it.view)
		it.sweep = it.view.sweep(hashRange{uint64(h), uint64(h) + size})
		it.rest.start += size
	}
	if it.cursor != nil {
		it.cursor.next = it.rest.end
	}
	return false
}

func (it *mapIterator) value() unsafe.Pointer { return it.view.value(it.x.m, it.entry) }

// key returns the entry's key in place if it is plain, and otherwise decodes it into room.
func (it *mapIterator) key(room unsafe.Pointer) unsafe.Pointer {
	if it.x.typ.keys == plainKeys {
		return it.view.key(it.entry)
	}
	it.decodeKey(room)
	return room
}

func (it *mapIterator) decodeKey(room unsafe.Pointer) {
	x, v := it.x, &it.view
	if x.typ.keys == textKeys {
		v.cells = object(v.text.cells.Get()) // a key that the loop has added may have replaced them
		*(*string)(room) = string(v.textOf(x.m, it.entry))
	} else if err := x.typ.codec.Decode(room, bytesOf(x.m, (*keyBox)(v.key(it.entry)).bytes.Get(), 1)); err != nil {
		coreOf(x.m).Fail(fmt.Errorf("%w: a Map's key: %w", gc.ErrCorrupt, err))
	}
}
