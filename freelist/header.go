package freelist

import (
	"sync/atomic"
	"unsafe"

	"github.com/heapkit/heapkit/internal/manual"
	"github.com/heapkit/heapkit/layout"
)

// header is the start of an object, as this package uses it. The bitmap says
// where headers are, and the header says what has become of the object. So a block
// goes from live to cached and back with no write to the bitmap.
//
//	state    klass    length             becomes
//	live     byte[]   the block's size   listed by its owner, or claimed by anyone
//	claimed  0        the block's size   listed by its owner, live again, or a hole
//	listed   class    next in the list   live or a hole, by its owner
//
// hole and owner lie in the spare bits of the mark word. They are separate bytes, so
// that a write to one never undoes a write to the other.
type header struct {
	_      uint8
	hole   uint8 // twice the granules in the hole before the object; see pool
	owner  owner
	_      uint32
	klass  uint32
	length uint32
}

// These are the values of klass that are not classes.
const (
	claimed = 0
	live    = uint32(layout.ByteArray)
)

func (h *header) isListed() bool { return h.klass > live }

// next returns a listed object's link to the one after it.
func (h *header) next() *layout.Ref { return (*layout.Ref)(&h.length) }

func headerAt(mem layout.Memory, at layout.Addr) *header { return (*header)(mem.Pointer(at)) }

// headerOf returns the header of b, which the bitmap must have vouched for.
func headerOf(b []byte) *header {
	return (*header)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(b)), -layout.ArrayHeader))
}

// state returns the klass and the length as one word.
func (h *header) state() *uint64 { return (*uint64)(unsafe.Pointer(&h.klass)) }

func (h *header) load() uint64 { return atomic.LoadUint64(h.state()) }

// seize claims the object, if a state that was loaded is live and has not changed since.
func (h *header) seize(state uint64) bool {
	return uint32(state) == live && atomic.CompareAndSwapUint64(h.state(), state, state&^uint64(live))
}

// block returns the first size bytes after the header.
func (h *header) block(size uint32) []byte {
	return (*[layout.MaxLength]byte)(unsafe.Add(unsafe.Pointer(h), layout.ArrayHeader))[:size:size]
}

// extent returns the room that a live or claimed object takes.
func (h *header) extent() layout.Size {
	if h.owner == nobody || h.length <= maxExact {
		return manual.ObjectSize(layout.Size(h.length))
	}
	_, extent := roundedClass(layout.Size(h.length))
	return extent
}

// slack returns by how much a live or claimed object was rounded up.
func (h *header) slack() layout.Size {
	if h.owner == nobody || h.length <= maxExact {
		return 0
	}
	return h.extent() - manual.ObjectSize(layout.Size(h.length))
}

// owner numbers the cache that made an object, and that alone may list it. An
// object with an owner has the size of its class.
type owner uint16

const (
	// nobody's objects have their exact size, and go straight back to the pool.
	nobody    owner = 0
	maxOwners       = 1<<16 - 1
)
