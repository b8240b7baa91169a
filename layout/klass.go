package layout

import (
	"fmt"
	"iter"
)

// Type is the type of a field. The numbers are stored in snapshots.
type Type uint8

// The field types. Those from Reference on are the ones that oop maps list.
const (
	Bool Type = iota + 1
	Int8
	Uint8
	Int16
	Uint16
	Char // a UTF-16 code unit
	Int32
	Uint32
	Int64
	Uint64
	Float32
	Float64
	Reference // a Ref that keeps its object alive
	Weak      // a Ref that is set to nil when its object dies
	Dependent // an ephemeron's value: a Ref that is held only while the klass's one Weak field is
	Tagged    // a Value
	Ambiguous // a 64-bit word that may be an Addr, to be scanned conservatively
)

var types = [...]struct {
	name string
	size Size
}{
	Bool: {"bool", 1}, Int8: {"int8", 1}, Uint8: {"uint8", 1},
	Int16: {"int16", 2}, Uint16: {"uint16", 2}, Char: {"char", 2},
	Int32: {"int32", 4}, Uint32: {"uint32", 4}, Int64: {"int64", 8}, Uint64: {"uint64", 8},
	Float32: {"float32", 4}, Float64: {"float64", 8},
	Reference: {"ref", RefSize}, Weak: {"weak", RefSize}, Dependent: {"dependent", RefSize},
	Tagged: {"tagged", 8}, Ambiguous: {"ambiguous", 8},
}

// Size returns the type's size, which is also its alignment, or 0 for an
// unknown type.
func (t Type) Size() Size {
	if int(t) >= len(types) {
		return 0
	}
	return types[t].size
}

// String names the type.
func (t Type) String() string {
	if t.Size() == 0 {
		return fmt.Sprintf("type(%d)", uint8(t))
	}
	return types[t].name
}

// Field is a named value in an instance, or in each element of an array.
type Field struct {
	Name   string // may be empty for the only field of an array element
	Type   Type
	Offset Size // from the object's mark word, or from the start of the element
	Count  int  // how many values lie side by side; Table.Define turns 0 into 1
	// Target is the name of the klass that a reference is declared to lead to.
	// It may be empty.
	Target string
}

// Block is an entry of an oop map: Count adjacent slots of one type.
type Block struct {
	Offset Size
	Count  int
	Type   Type
}

// KlassID is what an object's header holds. Zero is no klass.
type KlassID uint32

// Klass describes the objects of one type. It is an array klass if Element is
// not zero. A Klass that came from a [Table] must not be changed.
type Klass struct {
	ID      KlassID // assigned by Table.Define
	Name    string
	Super   *Klass  // an instance klass's superclass, or nil
	Size    Size    // of an instance, header included; ArrayHeader for an array
	Element Size    // of an array's element
	Fields  []Field // without the inherited ones
	OopMap  []Block // with the inherited ones, by offset; computed by Table.Define
	// GoType names the type that gc.Register made the klass from, with its import paths.
	// It may be empty.
	GoType string
}

// IsArray reports whether k's objects have a length and elements.
func (k *Klass) IsArray() bool { return k.Element != 0 }

// SizeOf returns the aligned size of an object of the given length, which an
// instance klass ignores.
func (k *Klass) SizeOf(length uint32) Size { return (k.Size + k.Element*Size(length)).Aligned() }

// AllFields yields the inherited fields and then k's own.
func (k *Klass) AllFields() iter.Seq[Field] {
	return func(yield func(Field) bool) { k.yieldFields(yield) }
}

func (k *Klass) yieldFields(yield func(Field) bool) bool {
	if k.Super != nil && !k.Super.yieldFields(yield) {
		return false
	}
	for _, f := range k.Fields {
		if !yield(f) {
			return false
		}
	}
	return true
}

// Field finds a field by name. A klass's own field hides an inherited one.
func (k *Klass) Field(name string) (Field, bool) {
	for ; k != nil; k = k.Super {
		for _, f := range k.Fields {
			if f.Name == name {
				return f, true
			}
		}
	}
	return Field{}, false
}

// Slots yields the address and type of every slot that the oop map lists for
// the object at a. An instance klass ignores length.
func (k *Klass) Slots(a Addr, length uint32) iter.Seq2[Addr, Type] {
	return func(yield func(Addr, Type) bool) {
		base, n := a, uint32(1)
		if k.IsArray() && len(k.OopMap) > 0 {
			base, n = a+ArrayHeader, length
		}
		for ; n > 0; base, n = base.Add(k.Element), n-1 {
			for _, b := range k.OopMap {
				slot, step := base.Add(b.Offset), types[b.Type].size
				for range b.Count {
					if !yield(slot, b.Type) {
						return
					}
					slot = slot.Add(step)
				}
			}
		}
	}
}
