package container

import (
	"github.com/heapkit/heapkit/gc"
)

// String is a string in the heap. Its bytes never change, so several Strings can
// share them.
type String struct {
	bytes gc.Field[gc.Bytes] // nil when empty
}

// Set makes s a copy of text.
func (s *String) Set(m *gc.Mutator, text string) { s.bytes.Set(m, newText(m, text)) }

// newText returns a copy of text, or nil if that is empty.
func newText(m *gc.Mutator, text string) (p gc.Ptr[gc.Bytes]) {
	if text != "" {
		p = gc.NewBytes(m, len(text))
		copy(array[byte](p).view(m), text)
	}
	return p
}

// Share makes s equal to other without copying its bytes.
func (s *String) Share(m *gc.Mutator, other *String) { s.bytes.Set(m, other.bytes.Get()) }

// Get returns a copy of the string, on Go's heap.
func (s *String) Get(m *gc.Mutator) string { return string(s.Bytes(m)) }

// Bytes returns the string's bytes in place. They must not be changed.
func (s *String) Bytes(m *gc.Mutator) []byte { return array[byte](s.bytes.Get()).view(m) }

// Len returns the string's length in bytes.
func (s *String) Len(m *gc.Mutator) int { return len(s.Bytes(m)) }

// Equal reports whether the string equals text.
func (s *String) Equal(m *gc.Mutator, text string) bool { return string(s.Bytes(m)) == text }
