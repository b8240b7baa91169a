package container

import (
	"reflect"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
)

// rehash builds a Map anew from entries whose hashes are of their earlier keys. Its heap is one
// that needs no write barrier. find may collect, and returns where the Map then lies. Each earlier
// segment is let go once its entries have moved, so the Map is never there twice.
func rehash(m *gc.Mutator, typ *mapType, find func() unsafe.Pointer) {
	x := hashMap{m, typ, (*table)(find())}
	held := gc.NewRoot(m, newInstance(m, typ.segment))
	defer held.Release()
	earlier := func() hashMap { return hashMap{m, typ, &instance[segment](m, held.Get(m)).table} }
	fields := bytesAt(unsafe.Pointer(x.t), unsafe.Sizeof(table{}))
	copy(bytesAt(unsafe.Pointer(earlier().t), unsafe.Sizeof(table{})), fields)
	clear(fields)
	x.sow()
	for c := (Cursor{}); !c.Done(); x.t = (*table)(find()) {
		old, first := earlier(), hash(c.next)
		var it mapIterator
		for it.begin(old, epochOf(m), &c); it.next(); {
			x.addRehashed(&it)
		}
		if d := old.directory(); d != nil {
			old.dropPassed(d, first, c)
		}
	}
}

func (x hashMap) addRehashed(it *mapIterator) {
	k := soughtKey{plain: it.view.key(it.entry)}
	if x.typ.keys == boxedKeys {
		key := reflect.New(x.typ.codec.Shape.Go).UnsafePointer()
		it.decodeKey(key)
		k = x.seek(key)
	} else {
		k.hash = x.hashPlain(k.plain)
	}
	var v tableView
	x.viewOf(k.hash, &v)
	i := x.add(&v, &k, x.takes(&v, 1))
	v.copy(x.m, v.entry(i), it.entry, 1)
	*v.hashAt(i) = k.hash
}

// dropPassed lets go of the entries of the segment of h, if the cursor has passed all its hashes.
func (x hashMap) dropPassed(d *directory, h hash, c Cursor) {
	p := x.slotOf(d, h).segment.Get()
	s := instance[segment](x.m, p)
	if r := around(h, s.depth); r.end == c.next {
		s.table.slots.Set(x.m, 0)
		x.point(d, r, p)
	}
}
