// This program is compiled to see what the compiler inlines.
package main

import "github.com/heapkit/heapkit/gc"

type node struct{ next gc.Field[node] }

//go:noinline
func hot(m *gc.Mutator, nodes *gc.Type[node], root *gc.Root[gc.Array[int]]) gc.Ptr[node] {
	m.Safepoint()
	p := nodes.New(m)
	n := p.In(m)
	n.next.Set(m, p)
	*root.Get(m).In(m).At(1) = gc.NewBytes(m, 3).In(m).Len()
	return n.next.Get()
}

func main() { hot(nil, nil, nil) }
