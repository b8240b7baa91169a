package gc

import (
	"fmt"
	"reflect"
	"sync/atomic"

	"github.com/heapkit/heapkit/gc/internal/roots"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Root is a global handle: it keeps an object alive and follows it through every
// move, until it is released. It is safe for concurrent use.
type Root[T any] root

type root struct {
	cell roots.Cell[finalizer]
	heap *Heap
}

// NewRoot returns a root that holds p.
func NewRoot[T any](m *Mutator, p Ptr[T]) *Root[T] {
	return (*Root[T])(m.newRoot(walker.RootGlobal, roots.Strong, Ref(p)))
}

func (m *Mutator) newRoot(kind walker.RootKind, strength roots.Strength, r Ref) *root {
	m.checkHeld(r)
	h := m.heap
	h.roots.Lock()
	defer h.roots.Unlock()
	return h.addRoot(walker.Root{Kind: kind, Ref: r}, strength)
}

func (h *Heap) addRoot(from walker.Root, strength roots.Strength) *root {
	r := &root{roots.Cell[finalizer]{Ref: from.Ref, Kind: from.Kind, Name: from.Name}, h}
	if h.addCell(&r.cell, strength); from.Kind == walker.RootNamed {
		if h.named == nil {
			h.named = map[string]*root{}
		}
		h.named[from.Name] = r
	}
	return r
}

func (h *Heap) addCell(c *roots.Cell[finalizer], strength roots.Strength) {
	if h.roots.Add(c, strength); h.access.MostWatched > 0 && h.roots.Added() > h.access.MostWatched {
		h.raise(flagDue)
	}
}

// NamedRoot returns the root of the given name, which it creates, holding nil, if
// there is none. Named roots are the ones that survive [Heap.Save] and [Open]. It
// registers T, and returns an error if the root holds something else.
func NamedRoot[T any](m *Mutator, name string) (*Root[T], error) {
	const maxName = 1 << 10
	m.mustRun()
	if name == "" || len(name) > maxName {
		return nil, fmt.Errorf("%w: a root's name takes 1 to %d bytes", ErrBadSize, maxName)
	}
	h := m.heap
	h.roots.Lock()
	defer h.roots.Unlock()
	r, held := h.named[name], Ref(0)
	if r != nil {
		held = r.get(m, refuseRoot)
	}
	if err := m.checkType(held, reflect.TypeFor[T]()); err != nil {
		return nil, fmt.Errorf("root %q: %w", name, err)
	}
	if r == nil {
		r = h.addRoot(walker.Root{Kind: walker.RootNamed, Name: name}, roots.Strong)
	}
	return (*Root[T])(r), nil
}

// Get returns what the root holds.
func (r *Root[T]) Get(m *Mutator) Ptr[T] { return Ptr[T]((*root)(r).get(m, refuseRoot)) }

// Set makes the root hold p.
func (r *Root[T]) Set(m *Mutator, p Ptr[T]) {
	old := (*root)(r).get(m, refuseRoot)
	if m.checkHeld(Ref(p)); old != layout.Nil && old != Ref(p) {
		m.dropping(old)
	}
	m.heap.roots.Store(&r.cell, Ref(p))
}

// Release lets go of the object. It deletes a named root, which no later snapshot then
// has: one that is to last needs no Release. It may be called outside Do, and more than once.
func (r *Root[T]) Release() { (*root)(r).release() }

// get takes its slow path as a parameter, so that it inlines.
func (r *root) get(m *Mutator, refuse func(*root, *Mutator)) Ref {
	if r.heap != m.heap || !m.running || atomic.LoadInt32(&r.cell.Place) == 0 {
		refuse(r, m)
	}
	return Ref(atomic.LoadUint32((*uint32)(&r.cell.Ref)))
}

func refuseRoot(r *root, m *Mutator) {
	m.mustRun()
	if r.heap != m.heap {
		panic(misuse("a root of another heap was used"))
	}
	panic(misuse("a root was used after Release"))
}

func (r *root) release() {
	h := r.heap
	h.roots.Lock()
	defer h.roots.Unlock()
	if !h.roots.Release(&r.cell) {
		return
	}
	h.droppingUnknown()
	if h.named[r.cell.Name] == r {
		delete(h.named, r.cell.Name)
	}
}

// Pin keeps an object alive and in place until it is released, so that Go pointers
// into it stay valid across safepoints and outside Do. Only the fields that hold no
// reference may be touched outside Do, and none once the heap is closed.
type Pin root

// Pin pins an object, which may be pinned already.
func (m *Mutator) Pin(r Ref) *Pin {
	m.check(r)
	return (*Pin)(m.newRoot(walker.RootPinned, roots.Pinned, r))
}

// Ref returns the pinned object. It may be called outside Do.
func (p *Pin) Ref() Ref { return p.cell.Ref }

// Release ends the pin. It may be called outside Do, and more than once.
func (p *Pin) Release() { (*root)(p).release() }
