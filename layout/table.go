package layout

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
)

// ErrBadKlass is wrapped by every error of [Table.Define].
var ErrBadKlass = errors.New("invalid klass")

// ByteArray is the klass "byte[]", which every table starts with. A raw
// allocation of n bytes is such an array.
const ByteArray KlassID = 1

// Limits on klasses. They keep SizeOf from overflowing, and bound the work
// that a klass read from a file can cause.
const (
	maxKlasses   = 1 << 24
	maxKlassSize = 1 << 30
	maxFields    = 1 << 16
	maxDepth     = 1 << 10
	maxName      = 1 << 16
)

// Table holds a heap's klasses. It is safe for concurrent use.
type Table struct {
	mu      sync.Mutex
	klasses atomic.Pointer[[]*Klass] // only ever appended to; klass i has ID i+1
	forms   map[KlassID]Form
}

// NewTable returns a table that holds only [ByteArray].
func NewTable() *Table {
	t := &Table{forms: map[KlassID]Form{}}
	t.klasses.Store(&[]*Klass{{
		ID: ByteArray, Name: "byte[]", Size: ArrayHeader, Element: 1,
		Fields: []Field{{Type: Uint8, Count: 1}},
	}})
	return t
}

// All returns the klasses in the order of their IDs. The caller must not
// change the slice.
func (t *Table) All() []*Klass { return slices.Clip(*t.klasses.Load()) }

// Klass returns the klass with the given ID, or nil.
func (t *Table) Klass(id KlassID) *Klass {
	if all := *t.klasses.Load(); uint(id-1) < uint(len(all)) {
		return all[id-1]
	}
	return nil
}

// Lookup returns the first klass with the given name, or nil. Names need not
// be unique: a JVM's class loaders can each define the same one.
func (t *Table) Lookup(name string) *Klass {
	for _, k := range t.All() {
		if k.Name == name {
			return k
		}
	}
	return nil
}

// Form describes the Go type that a klass was last used as. It has what the klass's fields
// do not show, and a later version of the type is matched by: the lengths of arrays within
// arrays, which fields are embedded, and their former names. docs/file-format.md has its syntax.
type Form string

// Form returns a klass's form, which is empty if it has none.
func (t *Table) Form(id KlassID) Form {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.forms[id]
}

// SetForm replaces a klass's form.
func (t *Table) SetForm(id KlassID, form Form) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.forms[id] = form
}

// Define checks k and adds a copy of it, with its ID and OopMap filled in.
// An instance klass whose Size is zero gets the least that holds its fields.
func (t *Table) Define(k Klass) (*Klass, error) {
	if err := t.complete(&k); err != nil {
		return nil, fmt.Errorf("%w %.200q: %w", ErrBadKlass, k.Name, err)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	all := *t.klasses.Load()
	if len(all) == maxKlasses {
		return nil, fmt.Errorf("%w %.200q: the table is full at %d klasses", ErrBadKlass, k.Name, maxKlasses)
	}
	k.ID = KlassID(len(all) + 1)
	all = append(all, &k)
	t.klasses.Store(&all)
	return &k, nil
}

// complete checks k and computes its size and oop map.
func (t *Table) complete(k *Klass) error {
	switch {
	case k.Name == "" || len(k.Name) > maxName || len(k.GoType) > maxName:
		return fmt.Errorf("a name takes 1 to %d bytes", maxName)
	case k.Size < 0 || k.Size > maxKlassSize || k.Element < 0 || k.Element > maxKlassSize:
		return fmt.Errorf("a size lies between 0 and %d bytes", maxKlassSize)
	case k.IsArray() && k.Size != 0 && k.Size != ArrayHeader:
		return errors.New("an array has no size besides its element's")
	}
	if err := t.checkSuper(k); err != nil {
		return err
	}
	k.Fields = slices.Clone(k.Fields)
	for i := range k.Fields {
		k.Fields[i].Count = cmp.Or(k.Fields[i].Count, 1)
	}
	count := 0
	for s := k; s != nil; s = s.Super {
		count += len(s.Fields)
	}
	fields := slices.AppendSeq(make([]Field, 0, count), k.AllFields())
	slices.SortFunc(fields, func(a, b Field) int { return cmp.Compare(a.Offset, b.Offset) })
	end, err := checkFields(k, fields)
	if err != nil {
		return err
	}
	if k.Super != nil {
		end = max(end, k.Super.Size)
	}
	switch {
	case k.IsArray() && end > k.Element:
		return fmt.Errorf("the fields take %d bytes of a %d-byte element", end, k.Element)
	case k.IsArray():
		k.Size = ArrayHeader
	case k.Size != 0 && end > k.Size.Aligned():
		return fmt.Errorf("the header and fields take %d bytes of %d", end, k.Size)
	default:
		k.Size = max(k.Size, end).Aligned()
	}
	k.OopMap = oopMap(fields)
	return checkEphemeron(k)
}

func (t *Table) checkSuper(k *Klass) error {
	if k.Super == nil {
		return nil
	}
	if t.Klass(k.Super.ID) != k.Super {
		return errors.New("the superclass is not in this table")
	}
	if k.IsArray() || k.Super.IsArray() {
		return errors.New("an array neither has nor is a superclass")
	}
	depth := 0
	for s := k.Super; s != nil; s = s.Super {
		depth++
	}
	if depth > maxDepth {
		return fmt.Errorf("more than %d superclasses", maxDepth)
	}
	return nil
}

// checkFields returns the end of the last of k's fields, given sorted by offset.
func checkFields(k *Klass, fields []Field) (end Size, err error) {
	if len(fields) > maxFields {
		return 0, fmt.Errorf("more than %d fields", maxFields)
	}
	if !k.IsArray() {
		end = FieldsOffset
	}
	for _, f := range fields {
		size := f.Type.Size()
		switch {
		case size == 0:
			return 0, fmt.Errorf("field %.200q has unknown %v", f.Name, f.Type)
		case len(f.Name) > maxName || len(f.Target) > maxName:
			return 0, fmt.Errorf("field %.200q has a name of more than %d bytes", f.Name, maxName)
		case f.Offset < end:
			return 0, fmt.Errorf("field %.200q at offset %d overlaps the header or another field", f.Name, f.Offset)
		case f.Count < 0 || Size(f.Count) > (maxKlassSize-f.Offset)/size:
			return 0, fmt.Errorf("field %.200q has a negative count or ends past %d bytes", f.Name, maxKlassSize)
		case f.Offset%size != 0 || k.Element%size != 0:
			return 0, fmt.Errorf("field %.200q is not aligned to %d bytes", f.Name, size)
		}
		end = f.Offset + size*Size(f.Count)
	}
	return end, nil
}

// oopMap merges adjacent slots of one type into blocks.
func oopMap(sorted []Field) (blocks []Block) {
	for _, f := range sorted {
		if f.Type < Reference {
			continue
		}
		if n := len(blocks); n > 0 {
			last := &blocks[n-1]
			if last.Type == f.Type && last.Offset+Size(last.Count)*f.Type.Size() == f.Offset {
				last.Count += f.Count
				continue
			}
		}
		blocks = append(blocks, Block{f.Offset, f.Count, f.Type})
	}
	return blocks
}

func checkEphemeron(k *Klass) error {
	var count [len(types)]int
	for _, b := range k.OopMap {
		count[b.Type] += b.Count
	}
	if count[Dependent] > 0 && (count[Weak] != 1 || k.IsArray()) {
		return errors.New("a dependent field needs an instance klass with exactly one weak field")
	}
	return nil
}
