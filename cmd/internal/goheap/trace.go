package goheap

// Marking and typing are one traversal. Each pointer brings a view, which is what its own type
// says is at its target:
//
//  1. An object that is reached for the first time takes the type in its header, if it has one.
//  2. A view that accounts for the whole object, and has its pointers where the bitmap does, replaces
//     a type of a lower rank. The object is then scanned with that type, perhaps again.
//  3. Any other view waits until there are none of those left (infer.go).
//  4. What is still without a type is scanned by its bitmap.
//
// So an object is scanned at exactly the words that the collector would scan, whatever its type.

import (
	"cmp"
	"math"
	"math/bits"
	"slices"

	"github.com/heapkit/heapkit/cmd/internal/goexe"
	"github.com/heapkit/heapkit/cmd/internal/process"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

// view is what a pointer's type says is at its target. Its form is nil if it says nothing.
type view struct {
	*form
	count   uint64 // zero if unknown
	isArray bool
	// isOpen says that there may be more before or after, as there may of a slice.
	isOpen bool
}

// single is the view of one value. That of an array is of its elements.
func single(f *form) view {
	if f.Kind == goexe.Array && f.Size > 0 {
		return view{form: f.table.of(f.Elem), count: f.Size / f.Elem.Size, isArray: true}
	}
	return view{form: f, count: 1}
}

// rank says how good the evidence for an object's type is.
type rank uint8

const (
	unreached rank = iota
	untyped
	byString    // a string points into it, as it also may into a []byte
	byShapePart // the next, in generic code
	byPart      // a slice or a pointer leads into it, and the rest fits
	byShape     // the next, in generic code
	byPointer   // a pointer's type has its size and its bitmap
	byHeader
	byOwner // it is a part of a map or a channel
)

// object is what is known of a slot.
type object struct {
	form formID
	// extent is how many bytes its strings use. Once it has a place in the result, ref is that.
	extent  uint32
	ref     layout.Ref
	rank    rank
	isArray bool
}

type tracer struct {
	*memory
	spans     *spanTable
	functions *functionTable
	forms     *formTable
	threads   []process.Thread // by stack pointer
	objects   []object         // by objectID
	roots     []root
	facts     Facts

	typed, bare []slot // that are yet to be scanned
	batch       batch
	inference
	closures         map[closureKey]*form
	mentioned        map[address][]*goexe.Type // by function
	temporaryOf      map[slot][]*site
	cleanupArguments map[address]view // by function

	data, bss, stack *area // the stack only while its goroutine is being traced
	standIns         []standIn
	records          map[string]*form
	pieces           map[address]address // the stand-in of each value outside the heap
	unscannedPieces  []standIn
	texts            []byte
	textOffsets      map[string]uint64

	reached  int64
	progress func(done, total int64)
}

func newTracer(m *memory, progress func(done, total int64)) (*tracer, error) {
	spans, err := m.readSpans()
	if err != nil {
		return nil, err
	}
	t := &tracer{
		memory: m, spans: spans, functions: m.readFunctions(), forms: newFormTable(m), objects: make([]object, spans.slots), progress: progress,
		closures: map[closureKey]*form{}, records: map[string]*form{}, pieces: map[address]address{},
		mentioned: map[address][]*goexe.Type{}, temporaryOf: map[slot][]*site{}, cleanupArguments: map[address]view{},
		inference: inference{solved: map[clue]*form{}, followed: map[partialView]bool{}},
		texts:     []byte{0}, textOffsets: map[string]uint64{}, // no text has the offset zero
	}
	vm.AdviseHugePages(t.objects)
	t.threads = slices.SortedFunc(slices.Values(m.image.Threads), func(a, b process.Thread) int {
		return cmp.Compare(a.Registers[process.SP], b.Registers[process.SP])
	})
	return t, m.failure()
}

// advance counts an object as marked. Marking takes about half of the time.
func (t *tracer) advance() {
	t.reached++
	if t.reached%(1<<16) == 0 {
		t.progress(t.reached, 2*int64(t.spans.slots))
	}
}

func (t *tracer) isReached(p address) bool {
	s, inHeap := t.spans.find(p)
	return inHeap && t.objects[s.id()].rank != unreached
}

// point follows a pointer.
func (t *tracer) point(p address, v view) {
	if s, inHeap := t.spans.find(p); inHeap {
		t.pointInto(s, p, v)
	} else {
		t.pointOutside(p, v)
	}
}

func (t *tracer) pointInto(s slot, p address, v view) {
	o := &t.objects[s.id()]
	isNew := o.rank == unreached
	if isNew {
		t.reach(s, o)
	}
	if offset := uint64(p-s.start()) - s.header; v.form != nil && v.Size > 0 && offset < s.slotSize-s.header {
		t.offer(s, o, offset, v)
	}
	if isNew && o.rank == untyped && s.pointers != nil {
		t.bare = append(t.bare, s)
	}
}

func (t *tracer) reach(s slot, o *object) {
	o.rank = untyped
	t.advance()
	if descriptor := s.descriptor(); descriptor != 0 {
		room := s.slotSize - s.header
		f := t.forms.allocatedAs(descriptor, room)
		if f == nil {
			t.fail("the object at %v has no type in its header", s.start())
			return
		}
		v := single(f)
		v.isArray = v.isArray || room/f.Size > 1 || f.Size+s.header <= s.smaller
		t.settle(s, o, v, byHeader)
	}
}

// settle gives an object a type.
func (t *tracer) settle(s slot, o *object, v view, r rank) {
	isOther := o.form != v.id || o.isArray != v.isArray
	o.form, o.isArray, o.rank = v.id, v.isArray, r
	if isOther && v.HasPointers {
		t.typed = append(t.typed, s)
	}
}

func (t *tracer) offer(s slot, o *object, offset uint64, v view) {
	room := s.slotSize - s.header
	if v.Size > room-offset {
		return
	}
	size := min(v.count, room) * v.Size
	if v.form == t.forms.text {
		size = cmp.Or(size, room-offset) // a stack may have lost its length
		o.extent = uint32(min(max(uint64(o.extent), min(offset+size, room)), math.MaxUint32))
	}
	r := rankOf(v)
	if o.rank > r || o.rank == r && !t.encloses(v, o) {
		return
	}
	if s.slotSize == tinySize && !s.hasPointers && size != tinySize {
		if o.rank == untyped && !v.HasPointers {
			o.form, o.isArray, o.rank = t.forms.tinyOf(v).id, true, byString
		}
		return
	}
	fills := offset+size+s.header > s.smaller
	var isWhole bool
	switch {
	case v.isOpen: // a slice that stops short may be of an array inside a struct
		isWhole = (offset == 0 || offset%v.Size == 0) && (fills || !v.HasPointers)
	case v.isArray && v.count == 0, v.role == RoleChannel:
		isWhole = offset == 0
	default:
		isWhole = offset == 0 && fills && size <= room
	}
	if isWhole && t.hasPointersOf(s, o, v) {
		t.settle(s, o, v, r)
	} else if o.rank < byShapePart && (v.HasPointers || v.Kind == goexe.Struct) {
		t.partial = append(t.partial, partialView{s, offset, v})
	}
}

func rankOf(v view) rank {
	switch {
	case v.role == RoleString:
		return byString
	case v.isOpen && v.isShape:
		return byShapePart
	case v.isOpen:
		return byPart
	case v.isShape:
		return byShape
	case v.isStorage():
		return byOwner
	}
	return byPointer
}

// encloses reports whether a view is of a struct that begins with what the object was taken for.
func (t *tracer) encloses(v view, o *object) bool {
	if v.id == o.form || v.isArray {
		return false
	}
	had := t.forms.all[o.form]
	for outer := v.Type; outer.Kind == goexe.Struct; {
		i := slices.IndexFunc(outer.Fields, func(f goexe.Field) bool { return f.Type.Size > 0 })
		if i < 0 {
			break
		}
		outer = outer.Fields[i].Type
		if outer == had.Type || o.isArray && outer.Kind == goexe.Array && outer.Elem == had.Type {
			return true
		}
	}
	return false
}

// hasPointersOf reports whether the runtime has an object's pointers exactly where a view of all of it does.
func (t *tracer) hasPointersOf(s slot, o *object, v view) bool {
	switch {
	case !s.hasPointers || !v.HasPointers:
		return s.hasPointers == v.HasPointers
	case s.pointers == nil:
		had := t.forms.all[o.form]
		return had != nil && had.Size == v.Size && (v.isArray || !o.isArray) &&
			slices.EqualFunc(had.links(), v.links(), func(a, b link) bool { return a.offset == b.offset })
	}
	v.links()
	mask, want := s.mask(), v.mask
	if !v.isArray {
		return mask == want
	}
	// The bitmap is clear after the last element that was asked for.
	for step := v.Size / wordSize; step < 64; step *= 2 {
		want |= want << step
	}
	elements := (uint64(bits.Len64(mask))*wordSize + v.Size - 1) / v.Size
	return mask != 0 && elements*v.Size <= s.slotSize && mask == want&(1<<(elements*v.Size/wordSize)-1)
}

// contents returns the part of an object that its type covers.
func (t *tracer) contents(s slot, o *object) []byte {
	body, f := s.body(), t.forms.all[o.form]
	switch length := uint64(len(body)); {
	case !o.isArray:
		return body[:f.Size]
	case f == t.forms.text && o.extent < math.MaxUint32:
		return body[:o.extent]
	case s.pointers != nil:
		return body[:(uint64(bits.Len64(s.mask()))*wordSize+f.Size-1)/f.Size*f.Size]
	default:
		return body[:length-length%f.Size]
	}
}

// finish scans all that has been reached.
func (t *tracer) finish() {
	for t.infer(); len(t.bare) > 0; t.infer() {
		s := t.bare[len(t.bare)-1]
		t.bare = t.bare[:len(t.bare)-1]
		if o := &t.objects[s.id()]; o.rank != untyped || t.guess(s, o) {
			continue
		}
		for mask, body := s.mask(), s.body(); mask != 0; mask &= mask - 1 {
			offset := uint64(bits.TrailingZeros64(mask)) * wordSize
			t.pointUntyped(wordAt(body, offset-wordSize), wordAt(body, offset))
		}
	}
}
