package gc

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/heapkit/heapkit/gc/internal/bind"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/internal/typemap"
	"github.com/heapkit/heapkit/layout"
)

// Klass allocates objects of one layout, in one heap.
type Klass struct {
	size   layout.Addr // of an instance, or of an empty array
	heap   *Heap
	id     layout.KlassID
	shape  oop.Shape
	layout *layout.Klass
	stored bool // it came from a snapshot
}

// Name returns the klass's name.
func (k *Klass) Name() string { return k.layout.Name }

// Layout returns the klass's fields and oop map, which must not be changed.
func (k *Klass) Layout() *layout.Klass { return k.layout }

// impossibleSize is so far below zero that any sum of sizes that includes it is too.
const impossibleSize = -1 << 48

// Size returns how much of the heap an object takes. An instance klass ignores
// length. For an impossible length it returns a size that Reserve refuses.
func (k *Klass) Size(length int) layout.Size {
	if uint(length) > layout.MaxLength && k.layout.IsArray() {
		return impossibleSize
	}
	return k.shape.Size(uint32(length))
}

// New allocates a zeroed instance, or an empty array.
func (k *Klass) New(m *Mutator) Ref { return m.newInstance(k, allocateSlow) }

// NewArray allocates an array of n zeroed elements.
func (k *Klass) NewArray(m *Mutator, n int) Ref {
	if !k.layout.IsArray() {
		panic(misuse("%s is not an array klass", k.Name()))
	}
	return m.newArray(k, n)
}

// klassTable keeps a Klass and a shape for each entry of the layout table.
type klassTable struct {
	table      *layout.Table
	bytes      *Klass
	byID       atomic.Pointer[[]*Klass]
	byType     typemap.Map[*Klass] // has each type that has been asked for
	ephemerons atomic.Bool         // some klass is one

	mu     sync.Mutex
	shapes []oop.Shape
	binder *bind.Binder
}

func (t *klassTable) init(h *Heap) {
	t.table, t.shapes = layout.NewTable(), make([]oop.Shape, 1)
	t.binder = bind.New(bind.Config{Table: t.table, Roles: roleOf, Define: h.define, Declared: &h.options.rules})
	t.byID.Store(&[]*Klass{nil})
	t.bytes = t.add(h, t.table.Klass(layout.ByteArray))
}

func (t *klassTable) add(h *Heap, defined *layout.Klass) *Klass {
	k := &Klass{
		size: layout.Addr(defined.Size), heap: h, id: defined.ID,
		shape: oop.Compile(defined, h.options.InterpretOopMaps), layout: defined,
	}
	t.shapes = append(t.shapes, k.shape)
	if slices.ContainsFunc(defined.OopMap, func(b layout.Block) bool { return b.Type == layout.Dependent }) {
		t.ephemerons.Store(true)
	}
	all := append(*t.byID.Load(), k)
	t.byID.Store(&all)
	t.binder.Add(defined)
	return k
}

// of returns the Klass for an entry of the table, or nil for nil.
func (t *klassTable) of(k *layout.Klass) *Klass {
	if k == nil {
		return nil
	}
	return (*t.byID.Load())[k.ID]
}

// at returns the klass of an object.
func (t *klassTable) at(memory layout.Memory, r Ref) *Klass {
	return (*t.byID.Load())[*memory.Klass(r.Addr())]
}

func (t *klassTable) currentShapes() []oop.Shape {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.shapes
}

// Define adds a klass. Its Super, if any, is the Layout of one of this heap's. It
// may be called inside Do.
func (h *Heap) Define(k layout.Klass) (*Klass, error) {
	h.klasses.mu.Lock()
	defer h.klasses.mu.Unlock()
	defined, err := h.define(k)
	return h.klasses.of(defined), err
}

func (h *Heap) define(k layout.Klass) (*layout.Klass, error) {
	if h.closed() {
		return nil, ErrClosed
	}
	for _, f := range k.Fields {
		switch {
		case f.Type == layout.Ambiguous && !h.options.ConservativeObjects:
			return nil, fmt.Errorf("%w: %s holds an ambiguous word, which needs Options.ConservativeObjects", ErrBadType, k.Name)
		case f.Type == layout.Weak && h.options.NoBackupTrace:
			return nil, fmt.Errorf("%w: %s holds a weak reference, which only the backup trace would clear", ErrBadType, k.Name)
		}
	}
	defined, err := h.klasses.table.Define(k)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadType, err)
	}
	return h.klasses.add(h, defined).layout, nil
}

// Klass returns the first klass of the given name, or nil. It finds the klasses of
// a heap that was opened from a snapshot.
func (h *Heap) Klass(name string) *Klass {
	h.klasses.mu.Lock()
	defer h.klasses.mu.Unlock()
	return h.klasses.of(h.klasses.binder.Named(name))
}
