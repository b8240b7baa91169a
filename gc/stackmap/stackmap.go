// Package stackmap tells a collector which slots of an interpreter's frames hold
// references.
//
// A compiler describes the frame at each safepoint to a [Builder], once, and keeps
// the resulting [Table] beside the code. During a pause, the interpreter's root
// scanner walks its frames and calls [Table.Scan] for each. Slots then need no tags,
// and a variable that will not be read again keeps nothing alive.
//
// One table may describe one function, or a whole program.
package stackmap

import (
	"errors"
	"fmt"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
)

// ErrBadMap says that a map cannot be added to a table.
var ErrBadMap = errors.New("invalid stack map")

// PC is the position of a safepoint in the code, in any unit.
type PC uint32

// Slot is a word of a frame. It converts to and from what it holds: Slot(r) and
// gc.Ref(s), Slot(v) and gc.Value(s), or any other 64 bits.
type Slot uint64

// Kind says what a slot holds at a safepoint.
type Kind uint8

// The kinds.
const (
	Raw    Kind = iota // bits that a collector neither reads nor writes; so too a dead slot
	Ref                // a gc.Ref, or nil
	Tagged             // a gc.Value
)

// String returns "raw", "ref" or "tagged".
func (k Kind) String() string {
	if k > Tagged {
		return fmt.Sprintf("Kind(%d)", uint8(k))
	}
	return [...]string{"raw", "ref", "tagged"}[k]
}

// Scan reports the Ref and Tagged slots of a frame that is stopped at pc. Call it
// from a function given to [gc.Heap.AddRootScanner]. The collector rewrites those
// slots after the scanner returns, so frame must be the frame itself, not a copy.
//
// Scan panics with an error that wraps [gc.ErrMisuse] if pc has no map, or if frame
// is shorter than the map: to go on would lose live objects.
func (t *Table) Scan(v *gc.RootVisitor, pc PC, frame []Slot) {
	m, ok := t.Lookup(pc)
	if !ok {
		panic(fmt.Errorf("%w: no stack map at pc %d", gc.ErrMisuse, pc))
	}
	if len(frame) < m.Len() {
		panic(fmt.Errorf("%w: the stack map at pc %d has %d slots, and the frame only %d", gc.ErrMisuse, pc, m.Len(), len(frame)))
	}
	for i := range m.Len() {
		switch m.Kind(i) {
		case Ref:
			v.Ref(lowHalf(&frame[i]))
		case Tagged:
			v.Value((*gc.Value)(&frame[i]))
		}
	}
}

// lowHalf relies on a little-endian machine, as the rest of the heap does.
func lowHalf(s *Slot) *gc.Ref { return (*gc.Ref)(unsafe.Pointer(s)) }
