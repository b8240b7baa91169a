package growth

import (
	"github.com/heapkit/heapkit/gc"
	. "github.com/heapkit/heapkit/heapvet/testdata/model"
)

func deleted(m *gc.Mutator, d *DB, i int) {
	n := d.Nodes.At(m, i)
	d.Nodes.Delete(m, i, i+1)
	Use(n.Key) // want `^n \(from .*\) is used after its element may have been removed or moved at removal.go:\d+ \(container.Vec.Delete\); copy what`
	later := d.Nodes.At(m, i+1)
	d.Nodes.Delete(m, i, i+1)
	later.Key++ // want "later .* removed"
	top := d.Nodes.At(m, d.Nodes.Len()-1)
	d.Nodes.Truncate(m, d.Nodes.Len()-1)
	Use(top.Key) // want "top .* removed"
	all := d.Nums.Slice(m)
	d.Nums.Delete(m, 0, 1)
	all[0]++ // want "all .* removed"
}

func deletedOK(m *gc.Mutator, d *DB, i int) {
	key := d.Nodes.At(m, i).Key
	d.Nodes.Delete(m, i, i+1)
	d.Nodes.At(m, i).Key = key
	earlier := d.Nodes.At(m, i-1)
	d.Nodes.Delete(m, i, i+1)
	d.Nums.Delete(m, 0, 1)
	earlier.Key++
	first := d.Nodes.At(m, 0)
	d.Nodes.Truncate(m, 1)
	first.Key++
}

func dropNode(m *gc.Mutator, d *DB, i int) { d.Nodes.Delete(m, i, i+1) }

func deletedByHelper(m *gc.Mutator, d *DB, i int) {
	n := d.Nodes.At(m, i)
	dropNode(m, d, i+1)
	n.Key++
	dropNode(m, d, i)
	n.Key++ // want "growth.dropNode → container.Vec.Delete"
}

func deletedInLoop(m *gc.Mutator, d *DB) {
	for i, n := range d.Nodes.All(m) {
		if n.Key == 0 {
			d.Nodes.Delete(m, i, i+1)
			Use(n.Key) // want "n .* removed"
			break
		}
	}
	for i := d.Nodes.Len() - 1; i >= 0; i-- {
		if n := d.Nodes.At(m, i); n.Key == 0 {
			d.Nodes.Delete(m, i, i+1)
		}
	}
	for i, n := range d.Nodes.All(m) {
		d.Nodes.Truncate(m, i+1)
		n.Key++
	}
}

func insertedInRoom(m *gc.Mutator, d *DB) {
	d.Nums.Grow(m, 1)
	first := d.Nums.At(m, 0)
	d.Nums.Insert(m, 0, 7)
	*first++ // want "first .* moved"
}

func deletedKey(m *gc.Mutator, d *DB, key, other string) {
	p := d.Index.Get(m, key)
	d.Index.Delete(m, other)
	p.X++
	d.Index.Delete(m, key)
	Use(p.X) // want "p .* removed"
	for k, p := range d.Index.All(m) {
		d.Index.Delete(m, k)
		Use(p.X) // want "p .* removed"
	}
}

func deletedOtherKeysOK(m *gc.Mutator, d *DB) {
	best := new(Point)
	for k, p := range d.Index.All(m) {
		if p.X > best.X {
			best = p
		} else {
			d.Index.Delete(m, k)
		}
	}
	best.Y++
}
