package gc

import (
	"github.com/heapkit/heapkit/gc/internal/bind"
	"github.com/heapkit/heapkit/layout"
)

// Value is a tagged word: a 63-bit integer or a reference. Make one with
// [layout.IntValue] or [layout.RefValue]. Inside an object, use a [ValueField].
type Value = layout.Value

// ValueField is a slot that holds a [Value]. Like a [Field], it must not be assigned.
type ValueField struct {
	_     noCopy
	value Value
}

// Get returns the value.
func (f *ValueField) Get() Value { return f.value }

// Set stores a value.
func (f *ValueField) Set(m *Mutator, v Value) { m.storeValue(&f.value, v) }

func (*ValueField) role() bind.Role { return bind.Role{Slot: layout.Tagged} }

// Word is scanned conservatively: if it equals an object's address, r.Addr(), then
// that object stays alive and in place. A Word is never rewritten, and needs no
// barrier. Inside an object it needs Options.ConservativeObjects; an Array[Word]
// is a block of memory with no map at all.
type Word uint64

func (*Word) role() bind.Role { return bind.Role{Slot: layout.Ambiguous} }
