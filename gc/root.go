package gc

import (
	"fmt"
	"reflect"
	"sync"
	"sync/atomic"

	"github.com/heapkit/heapkit/walker"
)

// Root is a global handle: it keeps an object alive and follows it through every
// move, until it is released. It is safe for concurrent use.
type Root[T any] root

type root struct {
	ref   Ref
	index int32 // in rootSet.all; negative once released
	pins  Ref   // a Pin's own copy of ref, which no pause writes to
	heap  *Heap
	kind  walker.RootKind
	name  string
}

// rootSet holds the roots that outlive a Do.
type rootSet struct {
	mu       sync.Mutex
	all      []*root
	named    map[string]*root
	scanners []*func(*RootVisitor)
}

// NewRoot returns a root that holds p.
func NewRoot[T any](m *Mutator, p Ptr[T]) *Root[T] {
	return (*Root[T])(m.newRoot(walker.RootGlobal, Ref(p)))
}

func (m *Mutator) newRoot(kind walker.RootKind, r Ref) *root {
	m.checkHeld(r)
	h := m.heap
	h.roots.mu.Lock()
	defer h.roots.mu.Unlock()
	added := h.addRoot(walker.Root{Kind: kind, Ref: r})
	if kind == walker.RootPinned { // a root of that kind that was loaded pins nothing
		added.pins = r
	}
	return added
}

func (h *Heap) addRoot(from walker.Root) *root {
	set := &h.roots
	r := &root{ref: from.Ref, index: int32(len(set.all)), heap: h, kind: from.Kind, name: from.Name}
	set.all = append(set.all, r)
	if r.kind == walker.RootNamed {
		if set.named == nil {
			set.named = map[string]*root{}
		}
		set.named[r.name] = r
	}
	return r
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
	h.roots.mu.Lock()
	defer h.roots.mu.Unlock()
	r, held := h.roots.named[name], Ref(0)
	if r != nil {
		held = r.get(m, refuseRoot)
	}
	if err := m.checkType(held, reflect.TypeFor[T]()); err != nil {
		return nil, fmt.Errorf("root %q: %w", name, err)
	}
	if r == nil {
		r = h.addRoot(walker.Root{Kind: walker.RootNamed, Name: name})
	}
	return (*Root[T])(r), nil
}

// Get returns what the root holds.
func (r *Root[T]) Get(m *Mutator) Ptr[T] { return Ptr[T]((*root)(r).get(m, refuseRoot)) }

// Set makes the root hold p.
func (r *Root[T]) Set(m *Mutator, p Ptr[T]) {
	(*root)(r).get(m, refuseRoot)
	m.checkHeld(Ref(p))
	atomic.StoreUint32((*uint32)(&r.ref), uint32(p))
}

// Release lets go of the object, and of the root's name. It may be called outside
// Do, and more than once.
func (r *Root[T]) Release() { (*root)(r).release() }

// get takes its slow path as a parameter, so that it inlines.
func (r *root) get(m *Mutator, refuse func(*root, *Mutator)) Ref {
	if r.heap != m.heap || !m.running || atomic.LoadInt32(&r.index) < 0 {
		refuse(r, m)
	}
	return Ref(atomic.LoadUint32((*uint32)(&r.ref)))
}

func refuseRoot(r *root, m *Mutator) {
	m.mustRun()
	if r.heap != m.heap {
		panic(misuse("a root of another heap was used"))
	}
	panic(misuse("a root was used after Release"))
}

func (r *root) release() {
	set := &r.heap.roots
	set.mu.Lock()
	defer set.mu.Unlock()
	if r.index < 0 {
		return
	}
	last := len(set.all) - 1
	atomic.StoreInt32(&set.all[last].index, r.index)
	set.all[r.index] = set.all[last]
	set.all[last], set.all = nil, set.all[:last]
	atomic.StoreInt32(&r.index, -1)
	if set.named[r.name] == r {
		delete(set.named, r.name)
	}
}

// Pin keeps an object alive and in place until it is released, so that Go pointers
// into it stay valid across safepoints and outside Do. Only the fields that hold no
// reference may be touched outside Do, and none once the heap is closed.
type Pin root

// Pin pins an object, which may be pinned already.
func (m *Mutator) Pin(r Ref) *Pin {
	m.check(r)
	return (*Pin)(m.newRoot(walker.RootPinned, r))
}

// Ref returns the pinned object. It may be called outside Do.
func (p *Pin) Ref() Ref { return p.pins }

// Release ends the pin. It may be called outside Do, and more than once.
func (p *Pin) Release() { (*root)(p).release() }
