// Package access has the two ways in which heapvet says where something is. A [Path] leads
// from an object to a part of its memory. A [Name] is the expression by which the program
// reached a value.
//
// Both are immutable and interned, so that they are one word, compare with == and serve as
// map keys. Both mean the same in every package, and so can be written to a fact.
package access

import (
	"encoding/json"
	"unique"
)

// Key identifies a field, a variable or a method. It is only ever compared.
type Key string

// Function identifies a function or a closure. It is only ever compared.
type Function string

// Register identifies an SSA value within its function.
type Register string

// interned holds the one copy of a node. Its zero value holds the zero node.
type interned[T comparable] struct{ handle unique.Handle[T] }

func intern[T comparable](node T) interned[T] {
	var zero T
	if node == zero {
		return interned[T]{}
	}
	return interned[T]{unique.Make(node)}
}

// IsZero reports whether this is the empty path, or the unknown name.
func (i interned[T]) IsZero() bool { return i == interned[T]{} }

func (i interned[T]) node() (node T) {
	if i.IsZero() {
		return node
	}
	return i.handle.Value()
}

// MarshalJSON writes the node, since a handle means nothing to another process.
func (i interned[T]) MarshalJSON() ([]byte, error) { return json.Marshal(i.node()) }

// UnmarshalJSON interns the node that it reads.
func (i *interned[T]) UnmarshalJSON(data []byte) error {
	var node T
	err := json.Unmarshal(data, &node)
	*i = intern(node)
	return err
}

// GobEncode uses JSON, because a nested gob would repeat its type descriptions for every node.
func (i interned[T]) GobEncode() ([]byte, error) { return i.MarshalJSON() }

// GobDecode is the inverse of GobEncode.
func (i *interned[T]) GobDecode(data []byte) error { return i.UnmarshalJSON(data) }
