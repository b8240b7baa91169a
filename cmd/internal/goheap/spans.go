package goheap

// A span is a run of pages, cut into slots of one size. Where its pointers are depends on that size:
//
//   - Up to 512 bytes, a bitmap at the end of the span has a bit for each word.
//   - Up to 32 KiB, each slot begins with a header that points to its elements' type.
//   - A larger object has a span to itself, which points to the type.

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/heapkit/heapkit/cmd/internal/goexe"
	"github.com/heapkit/heapkit/cmd/internal/process"
)

const (
	pageSize    = 8 << 10
	addressBits = 48
	arenaBits   = 26 // the directory has a table of pages for each 64 MiB
	arenaPages  = 1 << arenaBits / pageSize
	tinySize    = 16
	// The quotient is exact while the sizes of a span and its slots multiply to less than 2^reciprocalBits.
	reciprocalBits = 40
)

// objectID numbers the slots of all spans, in address order.
type objectID uint32

type span struct {
	process.Range
	slotSize uint64
	slots    uint32
	first    objectID
	// reciprocal divides by slotSize, which a division is too slow to. It is zero for a large object.
	reciprocal uint64
	data       []byte
	// smaller is the slot size of the class below. Only an allocation that is larger lands here.
	smaller     uint64
	header      uint64 // its size
	hasPointers bool
	pointers    bitmap // nil unless the slots are small
	largeType   address
	specials    address

	// A slot is allocated if it is below freeIndex or in allocated. The allocator moves scanIndex
	// past an object once it is initialised, or during a collection marks it instead.
	freeIndex, scanIndex uint32
	allocated, marked    bitmap
	sweeping             bool // its marks are becoming its allocation bits, so a live object is in one or the other
	unswept              bool // allocated is marked, which an object that awaits its finalizer is not
}

// slot is the place of an object.
type slot struct {
	*span
	index uint32
}

func (s slot) id() objectID { return s.first + objectID(s.index) }

func (s slot) start() address { return s.Start + address(uint64(s.index)*s.slotSize) }

// body is the object without its header.
func (s slot) body() []byte {
	return s.data[uint64(s.index)*s.slotSize:][s.header:s.slotSize]
}

// mask has a bit for each pointer in a small object.
func (s slot) mask() uint64 {
	if s.pointers == nil {
		return 0
	}
	count := s.slotSize / wordSize
	first := uint64(s.index) * count
	mask := uint64(wordAt(s.pointers, first/64*wordSize)) >> (first % 64)
	if first%64+count > 64 {
		mask |= uint64(wordAt(s.pointers, (first/64+1)*wordSize)) << (64 - first%64)
	}
	return mask & (1<<count - 1)
}

// descriptor returns the address of the runtime's type of a larger object's elements, or zero.
func (s slot) descriptor() address {
	if s.header != 0 {
		return wordAt(s.data, uint64(s.index)*s.slotSize)
	}
	return s.largeType
}

func (s slot) isAllocated() bool {
	return s.index < s.freeIndex || s.allocated.has(uint64(s.index)) || s.sweeping && s.marked.has(uint64(s.index))
}

// isSafe reports whether a word that merely looks like a pointer to the slot may be followed.
// A free, dead or half-made object has pointers that lead anywhere.
func (s slot) isSafe() bool {
	return s.index < s.scanIndex || s.allocated.has(uint64(s.index)) || s.marked.has(uint64(s.index))
}

// spanTable finds the slot that an address is in.
type spanTable struct {
	all       []*span // in address order
	slots     int
	directory []*[arenaPages]*span
	base      address // of the directory's first arena
}

func (t *spanTable) spanOf(a address) *span {
	arena := uint64(a-t.base) >> arenaBits
	if arena >= uint64(len(t.directory)) || t.directory[arena] == nil {
		return nil
	}
	return t.directory[arena][a/pageSize%arenaPages]
}

func (t *spanTable) find(a address) (slot, bool) {
	s := t.spanOf(a)
	if s == nil {
		return slot{}, false
	}
	index := uint64(a-s.Start) * s.reciprocal >> reciprocalBits
	return slot{s, uint32(index)}, index < uint64(s.slots)
}

func (m *memory) readSpans() (*spanTable, error) {
	l, t := &m.layout.span, new(spanTable)
	classes := m.bytes(m.layout.sizeClasses.Address+m.bias, m.layout.sizeClasses.Type.Size)
	generation := uint32(m.number(m.layout.sweepGen+m.bias, field{0, 4}))
	for at := range words(m.slice(m.layout.allSpans+m.bias, field{}, wordSize)) {
		// The runtime sets the state last, and lengthens the list before it fills in the new entry.
		if at == 0 || m.err != nil || m.number(at, l.state) != l.inUse {
			continue
		}
		if m.number(at, l.isArena) != 0 {
			return nil, fmt.Errorf("%w: it uses package arena, which heaptool cannot read; build it without that GOEXPERIMENT", goexe.ErrUnknownLayout)
		}
		if s := m.readSpan(at, classes); s != nil {
			m.readAllocation(s, at, generation)
			t.all = append(t.all, s)
		}
	}
	if len(t.all) == 0 {
		m.fail("it has no heap")
	}
	slices.SortFunc(t.all, func(a, b *span) int { return cmp.Compare(a.Start, b.Start) })
	t.all = slices.CompactFunc(t.all, func(a, b *span) bool { return a.Range == b.Range })
	for i, s := range t.all {
		if i > 0 && s.Start < t.all[i-1].End {
			m.fail("two spans have the address %v", s.Start)
		}
		s.first = objectID(t.slots)
		t.slots += int(s.slots)
	}
	if err := m.failure(); err != nil {
		return nil, err
	}
	if t.slots > math.MaxUint32 {
		return nil, errTooLarge("it has room for more than 2^32 objects")
	}
	t.index()
	return t, nil
}

func (t *spanTable) index() {
	t.base = t.all[0].Start >> arenaBits << arenaBits
	t.directory = make([]*[arenaPages]*span, (t.all[len(t.all)-1].End-t.base)>>arenaBits+1)
	for _, s := range t.all {
		for a := s.Start; a < s.End; a += pageSize {
			pages := &t.directory[(a-t.base)>>arenaBits]
			if *pages == nil {
				*pages = new([arenaPages]*span)
			}
			(*pages)[a/pageSize%arenaPages] = s
		}
	}
}

func (m *memory) readSpan(at address, classes []byte) *span {
	l := &m.layout.span
	s := &span{slotSize: m.number(at, l.slotSize), specials: m.address(at, l.specials)}
	pages, slots, class := m.number(at, l.pages), m.number(at, l.slots), m.number(at, l.class)
	s.Start, s.slots, s.hasPointers = m.address(at, l.start), uint32(slots), class&1 == 0
	s.End, class = s.Start+address(pages*pageSize), class>>1
	classSize := func(class uint64) uint64 { return part(classes, 2*class, 2) }
	if s.Start%pageSize != 0 || s.Start>>addressBits != 0 || pages == 0 || pages >= 1<<addressBits/pageSize || s.slotSize < wordSize ||
		s.slotSize%wordSize != 0 || slots == 0 || slots > s.Size()/s.slotSize ||
		class == 0 && s.slotSize != s.Size() || class != 0 && s.slotSize != classSize(class) {
		m.fail("the span at %v makes no sense", at)
		return nil
	}
	s.data = m.bytes(s.Start, s.Size())
	if s.data == nil {
		return nil
	}
	switch {
	case class == 0:
		s.smaller = s.slotSize - pageSize
		if s.hasPointers {
			s.largeType = m.address(at, l.largeType)
		}
		return s
	case !s.hasPointers:
	case s.slotSize > l.largestWithoutHeader:
		s.header = l.headerSize
	default:
		end := s.Size()
		if m.hasInlineMarks(s) {
			end -= min(l.inlineMarksSize, end/2)
		}
		s.pointers = s.data[end-s.Size()/wordSize/8 : end]
	}
	s.smaller, s.reciprocal = classSize(class-1), 1<<reciprocalBits/s.slotSize+1
	return s
}

// hasInlineMarks reports whether the Green Tea collector keeps its marks at the end of the span.
func (m *memory) hasInlineMarks(s *span) bool {
	return m.layout.span.inlineMarksSize != 0 && s.slotSize >= tinySize && s.slotSize <= m.layout.span.largestWithoutHeader
}

func (m *memory) readAllocation(s *span, at address, generation uint32) {
	l := &m.layout.span
	const unswept, sweeping, cachedUnswept = -2, -1, 1
	switch int32(uint32(m.number(at, l.sweepGen)) - generation) {
	case sweeping:
		s.sweeping = true
		s.allocated, s.marked = m.bytes(m.address(at, l.allocBits), bitmapSize(uint64(s.slots))), m.readMarks(s, at)
	case unswept, cachedUnswept: // the last collection's marks say what will survive the sweep
		s.marked, s.unswept = m.readMarks(s, at), true
		s.allocated = s.marked
	default:
		s.freeIndex, s.scanIndex = uint32(m.number(at, l.freeIndex)), uint32(m.number(at, l.scanIndex))
		s.allocated, s.marked = m.bytes(m.address(at, l.allocBits), bitmapSize(uint64(s.slots))), m.readMarks(s, at)
	}
}

func (m *memory) readMarks(s *span, at address) bitmap {
	l := &m.layout.span
	marks := m.bytes(m.address(at, l.markBits), bitmapSize(uint64(s.slots)))
	if !m.hasInlineMarks(s) {
		return marks
	}
	marks = slices.Clone(marks)
	inline := s.data[s.Size()-min(l.inlineMarksSize-l.inlineMarks, s.Size()):]
	for i := range min(len(marks), len(inline)) {
		marks[i] |= inline[i]
	}
	return marks
}
