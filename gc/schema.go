package gc

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"unsafe"

	"github.com/heapkit/heapkit/gc/internal/bind"
	"github.com/heapkit/heapkit/gc/internal/convert"
	"github.com/heapkit/heapkit/gc/internal/roots"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Schema gives the type that each named root has now. If a snapshot was saved with other
// types, opening it converts all that those roots reach, and leaves the file as it is.
//
// Every stored value arrives, or a [Change] has said that it is dropped, or opening fails
// with an [ErrBadType] that lists each field which would be lost.
//
// Fields are followed by name, through references, containers and embedded structs, so a
// type or a package may be renamed, and fields reordered. A new field is zero. A number may
// become one that holds all its values, an array longer, a T a pointer or a [Field] to one,
// and a string bytes. The tag `heapkit:"was=Old"` renames a field. Sharing, cycles and
// identity hashes survive. If no type has changed, a Schema costs nothing.
type Schema map[string]reflect.Type

func (s Schema) names() []string { return slices.Sorted(maps.Keys(s)) }

// openWithSchema opens the image as it is, and converts that heap if it must.
func (im image) openWithSchema(opts Options) (h *Heap, err error) {
	schema := opts.Schema
	for name, t := range schema {
		if t == nil {
			return nil, fmt.Errorf("%w: the Schema has no type for %q", ErrBadOptions, name)
		}
	}
	opts.Schema = nil
	source, refusal := im.open(opts)
	if errors.Is(refusal, ErrOutOfMemory) || errors.Is(refusal, ErrBadType) {
		// The objects may suit these options once they are converted.
		scratch := opts.scratch(0)
		scratch.Changes = opts.Changes
		source, _ = im.open(scratch)
	}
	switch {
	case source == nil:
		return nil, refusal
	case source.follows(schema) && refusal == nil:
		return source, nil
	case source.follows(schema):
		return nil, errors.Join(refusal, source.Close())
	}
	converted, err := source.convert(schema)
	if err != nil {
		return nil, err
	}
	err = converted.Inspect(func(view *walker.Heap) (err error) {
		h, err = imageOf(view).open(opts)
		return err
	})
	if err = errors.Join(err, converted.Close()); err != nil {
		return nil, err
	}
	h.follows(schema) // which gives each type its own klass, before another of its name can ask
	return h, nil
}

// scratch returns the options of a heap that holds any objects on their way to another.
func (o *Options) scratch(size layout.Size) Options {
	return Options{
		Collector: Compact, MaxSize: size, ConservativeObjects: true, InteriorPointers: o.InteriorPointers,
		host: o.host, plain: true,
	}
}

// follows registers a schema's types, and reports whether its roots hold them. Nobody else
// may have the heap yet.
func (h *Heap) follows(schema Schema) bool {
	for _, name := range schema.names() {
		var held Ref
		var k *Klass
		if r := h.named[name]; r != nil && r.cell.Ref != layout.Nil {
			held = r.cell.Ref
			k = h.klasses.at(h.arena.Memory, held)
		}
		if h.checkKlass(held, k, schema[name]) != nil {
			return false
		}
	}
	return true
}

// convert returns a scratch heap with the objects of h in their new types, and closes h.
func (h *Heap) convert(schema Schema) (to *Heap, err error) {
	defer func() { err = errors.Join(err, h.Close()) }()
	err = h.Inspect(func(view *walker.Heap) error {
		// Only converting tells how much room it takes.
		for size := 4*h.Stats().Used + 1<<20; ; size *= 4 {
			to, err = h.convertInto(min(size, layout.MaxHeap), view, schema)
			if !errors.Is(err, ErrOutOfMemory) || size >= layout.MaxHeap {
				return err
			}
		}
	})
	return to, err
}

func (h *Heap) convertInto(size layout.Size, view *walker.Heap, schema Schema) (converted *Heap, err error) {
	to, err := New(h.options.scratch(size))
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
		d := &destination{m: m}
		err := convert.Run(convert.Source{Heap: view, Klasses: h.klasses.binder}, d, typed, &h.options.rules)
		if err == nil && d.rehashed {
			m.Collect() // the tables that were replaced
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return to, nil
}

// destination is a scratch heap that nobody else has, and that passes no safepoint.
type destination struct {
	m        *Mutator
	rehashed bool
}

func (d *destination) Klasses() *bind.Binder { return d.m.heap.klasses.binder }
func (d *destination) Memory() layout.Memory { return d.m.memory() }
func (d *destination) AddRoot(r walker.Root) { d.m.heap.addRoot(r, roots.Strong) }

func (d *destination) Allocate(k *layout.Klass, length int) Ref {
	return operations{d.m}.Allocate(k, length)
}

// rehasher is implemented by a pointer to the stand-in for a Map's storage.
type rehasher interface {
	Rehash(m *Mutator, field unsafe.Pointer)
}

func (d *destination) Rehash(field reflect.Type, at unsafe.Pointer) {
	if storage, ok := bind.Implementing[rehasher](roleOf(field).Target); ok {
		storage.Rehash(d.m, at)
		d.rehashed = true
	}
}
