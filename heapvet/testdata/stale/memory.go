package stale

import (
	"fmt"
	"slices"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	. "github.com/heapkit/heapkit/heapvet/testdata/model"
	"github.com/heapkit/heapkit/heapvet/testdata/util"
)

func slice(m *gc.Mutator) {
	var list []gc.Ptr[Node]
	for range 10 {
		m.Safepoint()
		list = append(list, Nodes.New(m))
	}
	for _, p := range list {
		p.In(m).Key++ // want `p .* safepoint`
	}
}

func sliceOK(m *gc.Mutator) {
	var list []gc.Ptr[Node]
	for range 10 {
		m.Safepoint()
		list = list[:0]
		for range 10 {
			list = append(list, Nodes.New(m))
		}
		for _, p := range list {
			p.In(m).Key++
		}
	}
}

func drainedOK(m *gc.Mutator) {
	var stack []gc.Ptr[Node]
	for range 10 {
		m.Safepoint()
		for stack = append(stack, Head.Get(m)); len(stack) > 0; {
			n := stack[len(stack)-1].In(m)
			stack = append(stack[:len(stack)-1], n.Next.Get())
		}
	}
}

func filled(m *gc.Mutator) {
	list := make([]gc.Ptr[Node], 4)
	for i := range list {
		m.Safepoint()
		list[i] = Nodes.New(m)
	}
	Use(list[0].In(m).Key) // want `safepoint`
}

func refilledOK(m *gc.Mutator, handles []gc.Handle[Node]) {
	list := []gc.Ptr[Node]{Head.Get(m), Head.Get(m)}
	m.Safepoint()
	list[0] = Head.Get(m)
	Use(list[0].In(m).Key)
	for i, h := range handles {
		list[i] = h.Get(m)
	}
	Use(list[1].In(m).Key)
}

type cursor struct {
	at    gc.Ptr[Node]
	other *Node
	steps int
}

func (c *cursor) key(m *gc.Mutator) int64 { return c.at.In(m).Key }
func (c *cursor) seek(m *gc.Mutator)      { c.at = Head.Get(m) }

func field(m *gc.Mutator) {
	c := &cursor{at: Head.Get(m)}
	m.Safepoint()
	c.key(m) // want `what c holds .* safepoint`
}

func fieldOK(m *gc.Mutator) {
	c := &cursor{at: Head.Get(m), other: Head.Get(m).In(m)}
	m.Safepoint()
	c.steps++
	c.seek(m)
	c.key(m)
}

func (c *cursor) Step(m *gc.Mutator) {
	m.Safepoint()
	c.other.Key++ // want `c.other .* safepoint`
}

var global gc.Ptr[Node]

func inGlobal(m *gc.Mutator) {
	global = Head.Get(m)
	m.Safepoint()
	Use(global) // want `global .* safepoint`
}

func keys(m *gc.Mutator) {
	seen := map[gc.Ptr[Node]]bool{Head.Get(m): true}
	m.Safepoint()
	Use(seen[Head.Get(m)]) // want `a key of seen .* safepoint`
	clear(seen)
	Use(seen[Head.Get(m)])
}

func boxed(m *gc.Mutator) {
	byName := map[string]any{"head": Head.Get(m), "size": 1}
	m.Safepoint()
	Use(byName["size"].(int))
	byName["head"].(gc.Ptr[Node]).In(m) // want `safepoint`
}

func generic(m *gc.Mutator) {
	var stack util.Stack[gc.Ptr[Node]]
	var handles util.Stack[gc.Handle[Node]]
	stack.Push(Head.Get(m))
	handles.Push(gc.NewHandle(m, Head.Get(m)))
	first := util.Head(Open(m).Nums.Slice(m))
	m.Safepoint()
	handles.Pop().Get(m).In(m)
	stack.Pop().In(m) // want `safepoint`
	*first = 1        // want `first .* safepoint`
}

func copied(m *gc.Mutator) {
	n, point := *Head.Get(m).In(m), *Points.New(m).In(m)
	nums, text := slices.Clone(Open(m).Nums.Slice(m)), string(n.Name.Bytes(m))
	alias := unsafe.String(&Head.Get(m).In(m).Bytes(m)[0], 1)
	m.Safepoint()
	Use(n.Key, point, nums[0], text)
	n.Next.Get()       // want `copied to Go's memory`
	fmt.Println(alias) // want `alias .* safepoint`
}

type nodeRef gc.Ptr[Node]

func renamed(m *gc.Mutator) {
	r := nodeRef(Head.Get(m))
	m.Safepoint()
	gc.Ptr[Node](r).In(m) // want `safepoint`
}

func gather(m *gc.Mutator) (list []gc.Ptr[Node]) {
	for range 10 {
		list = append(list, build(m)) // want `safepoint`
	}
	return list
}
