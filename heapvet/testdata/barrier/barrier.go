package barrier

import (
	"slices"
	"sort"
	"unsafe"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	. "github.com/heapkit/heapkit/heapvet/testdata/model"
	"github.com/heapkit/heapkit/heapvet/testdata/util"
)

func assignment(m *gc.Mutator, old, fresh gc.Ptr[Node], a, b gc.Ptr[Point]) {
	*old.In(m) = *fresh.In(m)                                         // want `^this assignment skips the write barrier, in memory that holds references.*each field.s Set`
	old.In(m).Next = fresh.In(m).Next                                 // want `skips the write barrier`
	old.In(m).Name = container.String{}                               // want `skips the write barrier`
	*Head.Get(m).In(m) = Node{Key: 1}                                 // want `skips the write barrier`
	*(*gc.Ptr[Node])(unsafe.Pointer(&Head.Get(m).In(m).Next)) = fresh // want `skips the write barrier`
	*Open(m).Nodes.Push(m) = *fresh.In(m)                             // want `skips the write barrier`

	*a.In(m) = *b.In(m)
	old.In(m).Next.Set(m, fresh.In(m).Next.Get())
	old.In(m).Key = fresh.In(m).Key
	*Open(m).Nodes.Push(m) = Node{Key: 1}
	*Nodes.New(m).In(m) = Node{Key: 1}
}

func builtins(m *gc.Mutator, arrays *gc.ArrayType[Node]) {
	nodes, nums := Open(m).Nodes.Slice(m), Open(m).Nums.Slice(m)
	copy(nodes, nodes[1:])              // want `copy skips`
	clear(nodes)                        // want `clear skips`
	_ = append(nodes[:1], nodes[2:]...) // want `append skips`

	copy(nums, nums[1:])
	clear(nums)
	_ = append(nums[:1], nums[2:]...)
	arrays.Copy(m, nodes, nodes[1:])
	arrays.Clear(m, nodes)
	copy(make([]Node, 1), nodes)
}

func sorting(m *gc.Mutator) {
	names, nums := Open(m).Names.Slice(m), Open(m).Nums.Slice(m)
	less := func(i, j int) bool { return names[i].Get(m) < names[j].Get(m) }
	sort.Slice(names, less)                                                                // want `sort.Slice skips`
	slices.Reverse(names[1:])                                                              // want `slices.Reverse skips`
	slices.SortFunc(names, func(a, b container.String) int { return a.Len(m) - b.Len(m) }) // want `slices.SortFunc skips`
	_ = slices.Delete(names, 0, 1)                                                         // want `slices.Delete skips`

	slices.Sort(nums)
	sort.Slice(nums, less)
	sort.SliceIsSorted(names, less)
	slices.IndexFunc(names, func(s container.String) bool { return s.Len(m) == 0 })
}

type byKey []Node

func (s byKey) Swap(i, j int) { s[i], s[j] = s[j], s[i] } // want `skips the write barrier`

func push[T any](m *gc.Mutator, v *container.Vec[T], x T) { *v.Push(m) = x }

func reverse[S ~[]E, E any](s S) {
	flip := func(i int) { util.Swap(s, i, len(s)-1-i) }
	for i := range len(s) / 2 {
		flip(i)
	}
}

func generics(m *gc.Mutator, d *DB) {
	util.Swap(d.Nodes.Slice(m), 0, 1)    // want `this call of util.Swap skips`
	reverse(d.Names.Slice(m))            // want `this call of barrier.reverse skips`
	push(m, &d.Nodes, *d.Nodes.At(m, 0)) // want `this call of barrier.push skips`

	util.Swap(d.Nums.Slice(m), 0, 1)
	util.Swap(make([]Node, 2), 0, 1)
	reverse(d.Nums.Slice(m))
	push(m, &d.Nums, 1)
}

func closures(m *gc.Mutator) {
	for _, n := range Open(m).Nodes.All(m) {
		*n = Node{} // want `skips the write barrier`
	}
	for _, p := range Open(m).Index.All(m) {
		*p = Point{}
	}
}
