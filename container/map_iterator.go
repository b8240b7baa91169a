package container

import (
	"fmt"
	"math/rand/v2"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
)

// mapIterator visits a Map's entries in the order of their hashes, a table at a time.
type mapIterator struct {
	x      hashMap
	epoch  epoch
	cursor *Cursor // to advance at the end, if not nil
	// Entries have moved if the Map has other storage, or its directory has counted more rebuilds.
	storage   object
	directory *directory
	rebuilds  uint32
	// rest is the hashes after those of the sweep. It may go past hashCount, and so round again.
	rest  hashRange
	view  tableView
	sweep sweep
	// sweep.batch[visited:gathered] are still to be visited.
	visited, gathered int
	entry             unsafe.Pointer
}

var errMoved = fmt.Errorf("%w: a Map's entries moved while it was being iterated", gc.ErrMisuse)

// begin begins with the cursor's next few hundred slots. With no cursor it takes every hash, from
// a random one on: a cache that evicts the first key would otherwise empty the lowest hashes.
func (it *mapIterator) begin(x hashMap, now epoch, c *Cursor) {
	now.check()
	x.beginRead()
	it.x, it.epoch, it.cursor, it.storage, it.directory = x, now, c, x.t.slots.Get(), x.directory()
	if it.directory != nil {
		it.rebuilds = it.directory.rebuilds
	}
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
	m, t := it.x.m, it.x.t
	it.epoch.check()
	t.count.beginRead(m, unsafe.Pointer(t))
	if t.count > 0 && (t.slots.Get() != it.storage || it.directory != nil && it.directory.rebuilds != it.rebuilds) {
		panic(errMoved)
	}
	for t.count > 0 && (it.visited < it.gathered || it.gather()) {
		it.entry = it.view.entry(int(it.sweep.batch[it.visited]))
		it.visited++
		if it.sweep.of.contains(*(*hash)(it.entry)) { // or else the loop has deleted it
			return true
		}
	}
	if it.cursor != nil {
		it.cursor.next = it.rest.end
	}
	return false
}

// gather reports false if there are no more entries.
func (it *mapIterator) gather() bool {
	for it.visited, it.gathered = 0, 0; it.gathered == 0; it.gathered = len(it.view.gather(&it.sweep)) {
		if it.sweep.left > 0 {
			continue
		}
		if it.rest.start == it.rest.end {
			return false
		}
		h := hash(it.rest.start)
		size := min(it.x.rangeOf(h).end-uint64(h), it.rest.end-it.rest.start)
		it.x.viewOf(h, &it.view)
		it.view.sweep(&it.sweep, hashRange{uint64(h), uint64(h) + size})
		it.rest.start += size
	}
	return true
}

func (it *mapIterator) value() unsafe.Pointer { return it.view.value(it.x.m, it.entry) }

// decodeKey is for a key that is not plain, and so cannot be read in place.
func (it *mapIterator) decodeKey(room unsafe.Pointer) {
	x, v := it.x, &it.view
	if x.typ.keys == textKeys {
		v.cells = object(v.text.cells.Get()) // a key that the loop has added may have replaced them
		*(*string)(room) = string(v.textOf(x.m, it.entry))
	} else if err := x.typ.codec.Decode(room, bytesOf(x.m, (*keyBox)(v.key(it.entry)).bytes.Get(), 1)); err != nil {
		coreOf(x.m).Fail(fmt.Errorf("%w: a Map's key: %w", gc.ErrCorrupt, err))
	}
}
