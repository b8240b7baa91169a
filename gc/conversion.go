package gc

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"unsafe"

	"github.com/heapkit/heapkit/gc/internal/bind"
	"github.com/heapkit/heapkit/gc/internal/convert"
	"github.com/heapkit/heapkit/gc/internal/roots"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// convert returns a scratch heap with the objects in their new types.
func (u unloaded) convert(held []walker.Root, schema Schema, opts *Options) (*Heap, error) {
	a := u.lender.arena
	from := convert.Source{Objects: &a.Objects, Spans: u.spans, Roots: held, Klasses: u.lender.klasses.binder, Host: opts.host}
	var size layout.Size
	for _, s := range u.spans {
		size += s.Size()
	}
	// Only converting tells how much address space it takes.
	for size = 4*size + 1<<20; ; size *= 4 {
		to, err := u.convertInto(opts.scratch(min(size, layout.MaxHeap)), from, schema, opts.room())
		if !errors.Is(err, ErrOutOfMemory) || errors.Is(err, errDoesNotFit) || size >= layout.MaxHeap {
			return to, err
		}
	}
}

func (u unloaded) convertInto(opts Options, from convert.Source, schema Schema, room layout.Size) (converted *Heap, err error) {
	to, err := New(opts)
	if err != nil {
		return nil, err
	}
	defer func() {
		if converted == nil { // one of the program's functions may have panicked, too
			err = errors.Join(err, to.Close())
		}
	}()
	typed := maps.Clone(schema)
	maps.DeleteFunc(typed, func(_ string, t reflect.Type) bool { return t == reflect.TypeFor[Object]() })
	for _, name := range typed.names() {
		if _, err := to.register(typed[name]); err != nil {
			return nil, fmt.Errorf("root %q: %w", name, err)
		}
	}
	err = to.Do(func(m *Mutator) error {
		return convert.Run(from, &destination{m: m, room: room}, typed, &u.lender.options.rules)
	})
	if err != nil {
		return nil, err
	}
	return to, nil
}

// moveInto opens the objects of a scratch heap in a new one. It gives back their memory as it
// goes, so the scratch heap can only be closed afterwards.
func (h *Heap) moveInto(opts Options) (*Heap, error) {
	to, err := newFor(opts, layout.SpanOf(layout.Guard, h.Stats().Used))
	if err != nil {
		return nil, err
	}
	look := h.Inspect
	if h.Stats().Used > to.capacity {
		look = h.collectAndInspect
	}
	err = look(func(view *walker.Heap) error {
		im := image{Heap: view}
		whole := extent(im.spans())
		im.place = func(memory *vm.Mapping) error {
			piece := layout.Addr(max(memory.HugePage(), 1<<20))
			for s := layout.SpanOf(whole.Start, 0); s.End < whole.End; s.Start = s.End {
				s.End = min(s.Start|(piece-1)+1, whole.End)
				copy(memory.Bytes(s), view.Memory.Bytes(s))
				h.arena.Mapping.Release(s)
			}
			return nil
		}
		return to.adopt(im, whole)
	})
	if err != nil {
		return nil, errors.Join(err, to.Close())
	}
	return to, nil
}

// destination is a scratch heap that nobody else has. It collects only when it is told to.
type destination struct {
	m    *Mutator
	room layout.Size
}

func (d *destination) Klasses() *bind.Binder { return d.m.heap.klasses.binder }
func (d *destination) Memory() layout.Memory { return d.m.memory() }
func (d *destination) Room() layout.Size     { return d.room }
func (d *destination) AddRoot(r walker.Root) { d.m.heap.addRoot(r, roots.Strong) }

func (d *destination) Allocate(k *layout.Klass, length int) Ref {
	return operations{d.m}.Allocate(k, length)
}

func (d *destination) Refuse() {
	d.m.fail(fmt.Errorf("%w in a heap of %d once they are converted", errDoesNotFit, d.room))
}

// rehasher is implemented by a pointer to the stand-in for a Map's storage.
type rehasher interface {
	// Rehash calls find between its steps, which may collect, and returns where the Map then lies.
	Rehash(m *Mutator, find func() unsafe.Pointer)
}

// Rehash collects the tables that have been replaced whenever they fill the room. In a heap that
// is nearly full it lets them pass that by a sixteenth, so that each collection frees as much.
func (d *destination) Rehash(all []convert.Map) {
	if len(all) == 0 {
		return
	}
	m, h := d.m, d.m.heap
	defer h.AddRootScanner(func(v *RootVisitor) {
		for i := range all {
			v.Ref(&all[i].Holder)
		}
	})()
	used := func() layout.Size {
		h.mu.Lock()
		defer h.mu.Unlock()
		return h.plan.Used()
	}
	limit := func() layout.Size { return max(d.room, used()+d.room/16) }
	most := limit()
	find := func() unsafe.Pointer {
		if used() > most {
			m.Collect()
			most = limit()
		}
		last := &all[len(all)-1]
		return m.memory().Pointer(last.Holder.Addr().Add(last.Offset))
	}
	for ; len(all) > 0; all = all[:len(all)-1] {
		if storage, ok := bind.Implementing[rehasher](roleOf(all[len(all)-1].Field).Target); ok {
			storage.Rehash(m, find)
		}
	}
	m.Collect()
}
