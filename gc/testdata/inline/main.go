// This program is compiled to see what the compiler inlines.
package main

import "github.com/heapkit/heapkit/gc"

type node struct{ next gc.Field[node] }

//go:noinline
func hot(m *gc.Mutator, nodes *gc.Type[node], array gc.Ptr[gc.Array[int]]) gc.Ptr[node] {
	m.Safepoint()
	p := nodes.New(m)
	n := p.In(m)
	n.next.Set(m, p)
	*array.In(m).At(1) = array.In(m).Len()
	return n.next.Get()
}

func main() { hot(nil, nil, 0) }
