package growth

import (
	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	. "github.com/heapkit/heapkit/heapvet/testdata/model"
)

func vec(m *gc.Mutator, d *DB) {
	first := d.Nums.At(m, 0)
	d.Nums.Push(m)
	*first = 1 // want `^first \(from d.Nums.At\(m, 0\) at growth.go:\d+\) is used after its container may have moved its elements at growth.go:\d+ \(container.Vec.Push\); look the element up again$`
}

func vecOK(m *gc.Mutator, d, other *DB) {
	first := d.Nums.At(m, 0)
	d.More.Push(m)
	other.Nums.Push(m)
	*first = 1
	d.Nums.Append(m, d.Nums.Slice(m)...)
	d.Nums.Grow(m, 2)
	a, b := d.Nums.Push(m), d.Nums.Push(m)
	*a = *b
}

func refetched(m *gc.Mutator) {
	nums := Open(m).Nums.Slice(m)
	Data.Get(m).In(m).Nums.Grow(m, 1)
	nums[0]++ // want `nums .* container`
}

func table(m *gc.Mutator, d *DB) {
	from, to := d.Index.Put(m, "a"), d.Index.Put(m, "b")
	to.X++
	from.X-- // want `from .* container`
	d.Index.Delete(m, "a")
	to.X++
	d.Index.Clear(m)
	to.X++ // want `to .* container`
}

func stored(m *gc.Mutator, d *DB) {
	from := d.Index.Get(m, "a")
	d.Index.Store(m, "b", func(to *Point) {
		to.X = from.X // want `from .* container`
	})
}

func storedAcrossSafepoint(m *gc.Mutator, d *DB) {
	d.Index.Store(m, "c", func(p *Point) { // want `d .* safepoint`
		m.Safepoint()
		p.X++ // want `p .* safepoint`
	})
}

func storedOK(m *gc.Mutator, d *DB) {
	x := d.Index.Get(m, "a").X
	d.Index.Store(m, "b", func(to *Point) { to.X = x })
}

func tableOK(m *gc.Mutator, d *DB) {
	from, to := d.Index.Get(m, "a"), d.Index.Get(m, "b")
	to.X = from.X
	for k, p := range d.Index.All(m) {
		if p.X == 0 {
			d.Index.Delete(m, k)
		}
	}
}

func methods(m *gc.Mutator, d *DB) {
	first := d.First(m)
	d.AddMore(m, 1)
	*first = 1
	d.AddNum(m, 1)
	*first = 2 // want `model.DB.AddNum → container.Vec.Append`
}

func loops(m *gc.Mutator, d *DB) {
	for _, n := range d.Nums.All(m) {
		d.Nums.Push(m)
		*n++ // want `n .* container`
	}
	for _, n := range d.Nums.All(m) {
		*n++
		d.Nums.Push(m)
	}
	var last *Node
	for range 10 {
		n := d.Nodes.Push(m)
		if last != nil {
			n.Key = last.Key // want `last .* container`
		}
		last = n
	}
}

func nested(m *gc.Mutator, d *DB, i, j int) {
	list, element := d.Lists.At(m, i), d.Lists.At(m, i).At(m, 0)
	d.Lists.At(m, j).Push(m)
	list.Len()
	d.Lists.Push(m)
	*element = 1
	list.Len() // want `list .* container`
	d.Lists.At(m, i).Push(m)
	*element = 2 // want `element .* container`
}

func eachItsOwnOK(m *gc.Mutator, d *DB) {
	last := new(int64)
	for i := range d.Lists.Len() {
		next := d.Lists.At(m, i).Push(m)
		*next, last = *last, next
	}
}

func duplicate[T any](m *gc.Mutator, v *container.Vec[T], element *T) T {
	v.Push(m)
	return *element // want `element .* container`
}

func duplicateOK[T any](m *gc.Mutator, v *container.Vec[T], element *T) T {
	v.Push(m)
	return *element
}

func generics(m *gc.Mutator, d *DB) {
	duplicate(m, &d.Nums, d.Nums.At(m, 0))
	duplicateOK(m, &d.More, d.Nums.At(m, 0))
}

func closure(m *gc.Mutator, d *DB) {
	add := func() *int64 { return d.Nums.Push(m) }
	a, b := add(), add()
	*b = 1
	*a = 1 // want `a .* container`
}
