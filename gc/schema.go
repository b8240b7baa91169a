package gc

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Schema gives the type that each named root has now. If a snapshot was saved with other
// types, opening it converts all that those roots reach, and leaves the file as it is.
//
// Fields are followed by name, through references and containers, so a type or a package
// may be renamed, and fields reordered. A new field is zero, and one that has been removed
// is dropped. A number may become one that holds all its values, and an array longer. The
// tag `heapkit:"was=Old"` renames a field. Sharing, cycles and identity hashes survive.
//
// A change that could lose a value is an [ErrBadType] that names the field. If no type has
// changed, a Schema costs nothing.
type Schema map[string]reflect.Type

func (s Schema) names() []string { return slices.Sorted(maps.Keys(s)) }

// openWithSchema opens the image as it is, and converts that heap if it must.
func (im image) openWithSchema(opts Options) (*Heap, error) {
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
		source, _ = im.open(opts.scratch(0))
	}
	switch {
	case source == nil:
		return nil, refusal
	case source.follows(schema) && refusal == nil:
		return source, nil
	case source.follows(schema):
		return nil, errors.Join(refusal, source.Close())
	}
	converted, err := source.convert(schema, opts)
	if err = errors.Join(err, source.Close()); err != nil {
		return nil, err
	}
	var h *Heap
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

// convert returns a scratch heap with the objects of h in their new types.
func (h *Heap) convert(schema Schema, opts Options) (to *Heap, err error) {
	err = h.Inspect(func(view *walker.Heap) error {
		// Only converting tells how much room it takes.
		for size := 4*h.Stats().Used + 1<<20; ; size *= 4 {
			if to, err = New(opts.scratch(min(size, layout.MaxHeap))); err != nil {
				return err
			}
			if err = to.Do(func(m *Mutator) error { return newConverter(m, &h.klasses, view).run(schema) }); err == nil {
				return nil
			}
			if err = errors.Join(err, to.Close()); !errors.Is(err, ErrOutOfMemory) || size >= layout.MaxHeap {
				return err
			}
		}
	})
	return to, err
}
