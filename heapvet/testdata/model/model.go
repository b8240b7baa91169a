// Package model is what the other packages import, so that facts are tested too.
package model

import (
	"io"
	"iter"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

type Node struct {
	Next gc.Field[Node]
	Name container.String
	Key  int64
}

type Point struct{ X, Y int64 }

type DB struct {
	Nums, More container.Vec[int64]
	Names      container.Vec[container.String]
	Nodes      container.Vec[Node]
	Lists      container.Vec[container.Vec[int64]]
	Index      container.Map[string, Point]
}

var (
	Heap   *gc.Heap
	Nodes  *gc.Type[Node]
	Points *gc.Type[Point]
	Head   *gc.Root[Node]
	Data   *gc.Root[DB]
)

func Use(...any)         {}
func Poll(m *gc.Mutator) { poll(m) }
func poll(m *gc.Mutator) { m.Safepoint() }
func Calm(m *gc.Mutator) { Nodes.New(m) }

func Open(m *gc.Mutator) *DB                 { return Data.Get(m).In(m) }
func (n *Node) Bytes(m *gc.Mutator) []byte   { return n.Name.Bytes(m) }
func (n *Node) Copy(m *gc.Mutator) []byte    { return []byte(n.Name.Get(m)) }
func (d *DB) First(m *gc.Mutator) *int64     { return d.Nums.At(m, 0) }
func (d *DB) AddNum(m *gc.Mutator, n int64)  { d.Nums.Append(m, n) }
func (d *DB) AddMore(m *gc.Mutator, n int64) { d.More.Append(m, n) }

func Send(m *gc.Mutator, w io.Writer, b []byte) { m.Blocking(func() { w.Write(b) }) }

func With(f func(*gc.Mutator, *DB)) error {
	return Heap.Do(func(m *gc.Mutator) error { f(m, Open(m)); return nil })
}

func View[T any](f func(*gc.Mutator) T) (result T) {
	Heap.Do(func(m *gc.Mutator) error { result = f(m); return nil })
	return result
}

func Outside(m *gc.Mutator, f func()) { m.Blocking(f) }

func All(m *gc.Mutator) iter.Seq[*Node] {
	return func(yield func(*Node) bool) {
		for p := Head.Get(m); !p.IsNil(); p = p.In(m).Next.Get() {
			if !yield(p.In(m)) {
				return
			}
		}
	}
}

// Rooted keeps its place in a handle, so the loop may pass a safepoint.
func Rooted(m *gc.Mutator) iter.Seq[*Node] {
	return func(yield func(*Node) bool) {
		for h := gc.NewHandle(m, Head.Get(m)); !h.Get(m).IsNil(); h.Set(m, h.Get(m).In(m).Next.Get()) {
			if !yield(h.Get(m).In(m)) {
				return
			}
		}
	}
}
