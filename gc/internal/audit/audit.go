// Package audit catches a mutator's mistakes in debug mode. It keeps, beside the
// heap, the klass of the object that starts or last started at each word, a
// shadow of every slot as the write barrier last saw it, and which words are poisoned.
package audit

import (
	"cmp"
	"errors"
	"fmt"
	"sync"
	"unsafe"

	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

// alive is set in a head while its object is.
const alive layout.KlassID = 1 << 31

// Audit watches one heap. It is safe for concurrent use.
type Audit struct {
	mu      sync.Mutex
	arena   *space.Arena
	klasses *layout.Table
	shadow  *vm.Mapping
	heads   []layout.KlassID // by Ref
	recent  layout.Span      // the last large object that holder found
	before  space.Runs       // where the objects were when the collection began
	poison  poison
}

// New starts to watch an empty heap.
func New(a *space.Arena, klasses *layout.Table) (*Audit, error) {
	end := a.Bounds.End
	words := int(end / layout.Alignment)
	blocks := words/64 + 1
	shadow, err := a.Host.Reserve(layout.Size(end) + layout.Size(8*blocks+4*words))
	if err != nil {
		return nil, err
	}
	// The bitmap of poison and the heads follow the shadow in one mapping.
	headsStart := end + layout.Addr(8*blocks)
	if err := a.Attach(
		space.SideTable{Mapping: shadow, PerCard: space.CardSize},
		space.SideTable{Mapping: shadow, Start: end, PerCard: 8},
		space.SideTable{Mapping: shadow, Start: headsStart, PerCard: space.CardSize / layout.Alignment * 4},
	); err != nil {
		return nil, errors.Join(err, shadow.Close())
	}
	poisoned := unsafe.Slice((*uint64)(shadow.Pointer(end)), blocks)
	heads := unsafe.Slice((*layout.KlassID)(shadow.Pointer(headsStart)), words)
	return &Audit{arena: a, klasses: klasses, shadow: shadow, heads: heads, poison: poison{words: poisoned}}, nil
}

// Close frees the tables.
func (au *Audit) Close() error { return au.shadow.Close() }

// Allocated records a new object.
func (au *Audit) Allocated(object layout.Span, k layout.KlassID) {
	au.mu.Lock()
	defer au.mu.Unlock()
	au.heads[object.Start.Ref()] = k | alive
	au.poison.words.Erase(object)
	if len(au.klasses.Klass(k).OopMap) > 0 {
		clear(au.shadow.Bytes(object))
	}
}

// Store writes a slot and its shadow in one step.
func (au *Audit) Store(slot layout.Addr, t layout.Type, write func()) {
	au.mu.Lock()
	defer au.mu.Unlock()
	write()
	au.copySlot(slot, t)
}

func (au *Audit) copySlot(slot layout.Addr, t layout.Type) {
	*au.shadow.Slot(slot) = au.arena.Target(slot, t)
}

// Check returns an error unless r is an object of this heap.
func (au *Audit) Check(r layout.Ref) error {
	au.mu.Lock()
	defer au.mu.Unlock()
	var head layout.KlassID
	if au.arena.Usable(r.Addr()) {
		head = au.heads[r]
	}
	switch {
	case head&alive != 0:
		return nil
	case r == poisonRef:
		return errors.New("the reference is poison, read through a stale Go pointer that was kept across a safepoint: its object has moved or died")
	case head != 0:
		return fmt.Errorf("the reference to the %s at %v was kept across a safepoint with no root: the object has moved or died",
			au.klasses.Klass(head).Name, r)
	default:
		return fmt.Errorf("%v has never been an object of this heap: the reference is from another heap", r)
	}
}

// Describe names the slot at the given address. It returns an error if no
// object of this heap holds that slot.
func (au *Audit) Describe(slot layout.Addr) (string, error) {
	au.mu.Lock()
	defer au.mu.Unlock()
	k, object, ok := au.holder(slot)
	switch {
	case ok:
		return describeSlot(k, object, slot), nil
	case k != nil:
		return "", fmt.Errorf("a Go pointer into the %s at %v was kept across a safepoint: the object has moved or died", k.Name, object)
	default:
		return "", fmt.Errorf("the slot at %v is in no object", slot)
	}
}

// Holds reports whether slot lies in an object.
func (au *Audit) Holds(slot layout.Addr) bool {
	au.mu.Lock()
	defer au.mu.Unlock()
	if au.recent.Contains(slot) {
		return true
	}
	_, _, ok := au.holder(slot)
	return ok
}

// holder returns the object that contains slot, or else the last that started
// nearest before it.
func (au *Audit) holder(slot layout.Addr) (former *layout.Klass, at layout.Addr, ok bool) {
	if !au.arena.Usable(slot) {
		return nil, 0, false
	}
	for r := slot.Ref(); r.Addr() >= layout.Guard; r-- {
		head := au.heads[r]
		if head&alive == 0 {
			if former == nil && head != 0 {
				former, at = au.klasses.Klass(head), r.Addr()
			}
			continue
		}
		k := au.klasses.Klass(head &^ alive)
		if object := layout.SpanOf(r.Addr(), k.SizeOf(*au.arena.Length(r.Addr()))); object.Contains(slot) {
			if object.Size() > space.CardSize {
				au.recent = object
			}
			return k, object.Start, true
		}
		break
	}
	return former, at, false
}

func describeSlot(k *layout.Klass, object, slot layout.Addr) string {
	offset, name := layout.Size(slot-object), ""
	if k.IsArray() {
		name = fmt.Sprintf("element %d", (offset-layout.ArrayHeader)/k.Element)
		offset = (offset - layout.ArrayHeader) % k.Element
	}
	for f := range k.AllFields() {
		if f.Name != "" && offset >= f.Offset && offset < f.Offset+f.Type.Size()*layout.Size(f.Count) {
			if name != "" {
				name = " in " + name
			}
			name = "field " + f.Name + name
		}
	}
	return fmt.Sprintf("%s of the %s at %v", cmp.Or(name, "a field"), k.Name, object)
}

// Begin looks for stores that skipped the barrier or went to freed memory, before a collection.
func (au *Audit) Begin(spans []layout.Span) error {
	const reported = 10
	var faults []error
	au.recent = layout.Span{}
	au.before = au.walk(spans, func(object layout.Span) {
		for slot, t := range au.arena.Slots(object.Start) {
			if got := au.arena.Target(slot, t); got != *au.shadow.Slot(slot) && len(faults) < reported {
				faults = append(faults, fmt.Errorf("a store of %v to %s skipped the write barrier",
					got, describeSlot(au.arena.Shape(object.Start).Klass, object.Start, slot)))
			}
		}
		au.heads[object.Start.Ref()] &^= alive
	})
	return errors.Join(append(faults, au.checkSomePoison())...)
}

// End records the objects as a collection has left them, and poisons what it freed.
func (au *Audit) End(spans []layout.Span) {
	after := au.walk(spans, func(object layout.Span) {
		au.heads[object.Start.Ref()] = *au.arena.Klass(object.Start) | alive
		for slot, t := range au.arena.Slots(object.Start) {
			au.copySlot(slot, t)
		}
	})
	for _, run := range after {
		au.poison.words.Erase(run)
	}
	au.poison.latest = au.poison.latest[:0]
	for _, run := range au.before {
		for freed := range after.Gaps(run) {
			au.free(freed)
		}
	}
}

// walk visits every object, and returns the runs that they form.
func (au *Audit) walk(spans []layout.Span, visit func(layout.Span)) (runs space.Runs) {
	for _, s := range spans {
		for object := range au.arena.In(s) {
			visit(object)
			runs = runs.With(object)
		}
	}
	return runs
}
