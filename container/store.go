package container

import (
	"unsafe"

	"github.com/heapkit/heapkit/gc"
)

// A store gives a key of a map a whole new value or leaves the map as it was:
//
//  1. The key is found or added. If it was there, its pair is set aside and its value zeroed.
//  2. The program's function fills the value in, in place. It may pass no safepoint, so the
//     references that were set aside stay valid.
//  3. If that panics, as it does when the heap is full, the pair is put back or the key removed.
type store struct {
	m       *gc.Mutator
	pair    unsafe.Pointer
	of      *pairType
	added   bool
	filled  bool
	aside   int  // where the earlier pair lies in the mutator's Undo
	storing bool // what the mutator's Storing was, since stores into several maps may nest
}

// begin is the end of step 1. It returns the zero value.
func (s *store) begin() unsafe.Pointer {
	c, size := coreOf(s.m), int(s.of.size)
	s.aside, s.storing, c.Storing = len(c.Undo), c.Storing, true
	if !s.added {
		// Two pairs, aligned for any value: the earlier one, and the same key with a zero value.
		s.of.settle(s.m, s.pair, 1)
		c.Undo = append(c.Undo, make([]byte, 2*((size+7)&^7))...)
		earlier, blank := c.Undo[s.aside:], c.Undo[(s.aside+len(c.Undo))/2:]
		copy(earlier, bytesAt(s.pair, s.of.size))
		copy(blank, earlier[:s.of.valueOffset])
		s.of.copy(s.m, s.pair, unsafe.Pointer(&blank[0]), 1)
	}
	return s.of.value(s.m, s.pair)
}

// end puts the earlier pair back if it must, and reports whether the key must be removed instead.
func (s *store) end() (remove bool) {
	c := coreOf(s.m)
	if !s.filled && !s.added {
		s.of.settle(s.m, s.pair, 1)
		s.of.copy(s.m, s.pair, unsafe.Pointer(&c.Undo[s.aside]), 1)
	}
	c.Undo, c.Storing = c.Undo[:s.aside], s.storing
	return !s.filled && s.added
}
