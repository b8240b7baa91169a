// Package guide makes each mistake of the table in docs/getting-started.md, in a function
// that is both checked and run.
package guide

import (
	"fmt"
	"slices"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

type Node struct {
	next  gc.Field[Node]
	value int64
	names container.Vec[container.String]
	nums  container.Vec[int64]
}

// Program is a heap with one object.
type Program struct {
	Heap  *gc.Heap
	Nodes *gc.Type[Node]
	Root  *gc.Root[Node]
}

func (p Program) do(f func(*gc.Mutator, *Node)) error {
	return p.Heap.Do(func(m *gc.Mutator) error { f(m, p.Root.Get(m).In(m)); return nil })
}

func StalePtr(p Program) error {
	return p.do(func(m *gc.Mutator, _ *Node) {
		fresh := p.Nodes.New(m)
		m.Safepoint()
		fresh.In(m) // want "safepoint"
	})
}

func AfterDo(p Program) error {
	var kept gc.Ptr[Node]
	p.do(func(m *gc.Mutator, _ *Node) { kept = p.Nodes.New(m) }) // want "outlives the Do"
	return p.do(func(m *gc.Mutator, _ *Node) { kept.In(m) })
}

func StaleSet(p Program) error {
	return p.do(func(m *gc.Mutator, n *Node) {
		m.Safepoint()
		n.next.Set(m, 0) // want "safepoint"
	})
}

func StaleWrite(p Program) error {
	return p.do(func(m *gc.Mutator, n *Node) {
		m.Safepoint()
		n.value = 1 // want "safepoint"
		m.Safepoint()
	})
}

func StaleRead(p Program) (err error) {
	p.do(func(m *gc.Mutator, n *Node) {
		m.Safepoint()
		err = fmt.Errorf("read %#x", uint64(n.value)) // want "safepoint"
	})
	return err
}

func SafepointInAll(p Program) error {
	return p.do(func(m *gc.Mutator, n *Node) {
		n.nums.Append(m, 1, 2)
		for range n.nums.All(m) { // want "safepoint"
			m.Collect()
		}
	})
}

func Assignment(p Program) error {
	return p.do(func(m *gc.Mutator, old *Node) {
		fresh := p.Nodes.New(m)
		fresh.In(m).next.Set(m, fresh)
		*old = *fresh.In(m) // want "barrier"
		m.Safepoint()
	})
}

func Reversal(p Program) error {
	return p.do(func(m *gc.Mutator, n *Node) {
		n.names.Push(m).Set(m, "a")
		n.names.Push(m).Set(m, "b")
		slices.Reverse(n.names.Slice(m)) // want "barrier"
		m.Safepoint()
	})
}

func Growth(p Program) error {
	return p.do(func(m *gc.Mutator, n *Node) {
		first := n.nums.Push(m)
		n.nums.Append(m, make([]int64, 100)...)
		*first = 1 // want "container"
		m.Safepoint()
	})
}

func SharedMutator(p Program) (err error) {
	p.do(func(m *gc.Mutator, _ *Node) {
		done := make(chan struct{})
		go func() {
			defer func() { err, _ = recover().(error); close(done) }()
			p.Nodes.New(m) // want "goroutine"
		}()
		<-done // want "waits"
	})
	return err
}

// Wait holds up a collection until stalled is closed.
func Wait(p Program, stalled chan struct{}) error {
	collected := make(chan error, 1)
	p.do(func(*gc.Mutator, *Node) {
		go func() { collected <- p.Heap.Collect() }()
		<-stalled // want "waits"
	})
	return <-collected
}

func OtherHeap(p, other Program) (err error) {
	p.do(func(m *gc.Mutator, _ *Node) {
		err = other.do(func(theirs *gc.Mutator, _ *Node) {
			gc.NewBytes(theirs, 1<<16) // so that no object of the first heap has the next address
			other.Nodes.New(theirs).In(m)
		})
	})
	return err
}

func ClosedScope(p Program) error {
	return p.do(func(m *gc.Mutator, _ *Node) {
		scope := m.OpenScope()
		h := gc.NewHandle(m, p.Nodes.New(m))
		scope.Close()
		h.Get(m)
	})
}
