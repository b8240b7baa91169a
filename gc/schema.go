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

// openWithSchema opens the image as it is if its roots have the schema's types, and otherwise
// converts it.
func (im image) openWithSchema(opts Options) (h *Heap, err error) {
	schema := opts.Schema
	for name, t := range schema {
		if t == nil {
			return nil, fmt.Errorf("%w: the Schema has no type for %q", ErrBadOptions, name)
		}
	}
	opts.Schema = nil
	if err := opts.check(); err != nil {
		return nil, err
	}
	var converted *Heap
	err = opts.withUnloaded(im.from, im.Klasses, im.spans(), func(u unloaded) (err error) {
		if u.follows(schema, im.Roots) {
			return nil
		}
		if err := im.load(u, &opts); err != nil {
			return err
		}
		converted, err = u.convert(im.heldRoots(), schema, &opts)
		return err
	})
	switch {
	case err != nil:
	case converted == nil:
		h, err = im.open(opts)
	default:
		h, err = converted.moveInto(opts)
	}
	if converted != nil {
		err = errors.Join(err, converted.Close())
	}
	if err != nil {
		return nil, err
	}
	for _, name := range schema.names() { // which gives each type its own klass, before another of its name can ask
		if err := h.checkKlass(layout.Nil, nil, schema[name]); err != nil && converted == nil {
			return nil, errors.Join(fmt.Errorf("root %q: %w", name, err), h.Close())
		}
	}
	return h, nil
}

// scratch returns the options of a heap that holds any objects on their way to another.
func (o *Options) scratch(size layout.Size) Options {
	return Options{
		Collector: Compact, MaxSize: size, ConservativeObjects: true, InteriorPointers: o.InteriorPointers,
		NoHugePages: o.NoHugePages, host: o.host, plain: true,
	}
}

// follows registers a schema's types, and reports whether its roots hold them. The heap may be
// unverified, and a root that leads to no header holds nothing of the kind.
func (u unloaded) follows(schema Schema, roots []walker.Root) bool {
	h, held := u.lender, map[string]Ref{}
	for _, r := range roots {
		if r.Kind == walker.RootNamed && schema[r.Name] != nil {
			held[r.Name] = r.Ref
		}
	}
	storedKlasses := len(h.arena.Shapes)
	for _, name := range schema.names() {
		var k *Klass
		if r := held[name]; r != layout.Nil {
			header := layout.SpanOf(r.Addr(), layout.ArrayHeader)
			if !slices.ContainsFunc(u.spans, func(s layout.Span) bool { return s.Start <= header.Start && header.End <= s.End }) {
				return false
			}
			memory := u.window.Show(header)
			if id := int(*memory.Klass(r.Addr())); id == 0 || id >= storedKlasses {
				return false
			}
			k = h.klasses.at(memory, r)
		}
		if h.checkKlass(held[name], k, schema[name]) != nil {
			return false
		}
	}
	return true
}
