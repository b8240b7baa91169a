package container

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/stored"
)

// This file has a Map's operations on one key.

// position is where a search found a key. It is zero if that is absent.
type position struct {
	entry unsafe.Pointer
	of    *pairType
	index int
}

func (x hashMap) beginWrite() { x.t.count.beginWrite(x.m, unsafe.Pointer(x.t), stored.Map) }
func (x hashMap) endWrite()   { x.t.count.endWrite(stored.Map) }
func (x hashMap) beginRead()  { x.t.count.beginRead(x.m, unsafe.Pointer(x.t)) }

func (x hashMap) find(k *soughtKey) position {
	var v tableView
	x.locate(k.hash, &v)
	if v.length == 0 {
		return position{}
	}
	for i := k.hash.home(v.depth, v.length); ; i = v.after(i) {
		switch e := v.entry(i); {
		case *(*hash)(e) == k.hash && x.hasKey(&v, e, k):
			return position{e, v.pairType, i}
		case *(*hash)(e) == empty:
			return position{}
		}
	}
}

// findWord is seek and find for the commonest keys, with nothing between the loads.
func (x hashMap) findWord(word uint64) (position, hash) {
	h, of := hashOf(sumWord(word, x.t.seed)), &x.typ.forms[0]
	var first unsafe.Pointer
	var length int
	var d depth
	if x.t.deleted == divided {
		s := x.slotOf(instance[directory](x.m, x.t.slots.Get()), h)
		if s.entries.Get().IsNil() {
			return position{}, h
		}
		first, length, d = elementsOf(x.m, s.entries.Get()), s.bits.slots(), s.depth
	} else if entries := x.t.slots.Get(); entries.IsNil() {
		return position{}, h
	} else {
		first = elementsOf(x.m, entries)
		length = int(*(*uint32)(unsafe.Add(first, -4)))
	}
	for i := h.home(d, length); ; i++ {
		if i == length {
			i = 0
		}
		switch e := of.at(first, i); {
		case *(*hash)(e) == h && *(*[8]byte)(of.key(e)) == *(*[8]byte)(unsafe.Pointer(&word)):
			return position{e, of, i}, h
		case *(*hash)(e) == empty:
			return position{}, h
		}
	}
}

// search prepares a key, and finds it.
func (x hashMap) search(key unsafe.Pointer) (k soughtKey, at position) {
	if x.hasWords() {
		k.plain = key
		at, k.hash = x.findWord(wordAt(key))
		return k, at
	}
	k = x.seek(key)
	return k, x.find(&k)
}

// hasWords reports whether findWord applies. It does not if the key once had padding.
func (x hashMap) hasWords() bool { return x.typ.isWord && x.t.unhashed == 0 }

func wordAt(key unsafe.Pointer) (word uint64) {
	*(*[8]byte)(unsafe.Pointer(&word)) = *(*[8]byte)(key) // which may not be aligned
	return word
}

func (x hashMap) get(key unsafe.Pointer) unsafe.Pointer {
	x.beginRead()
	var at position
	if x.hasWords() {
		at, _ = x.findWord(wordAt(key))
	} else {
		k := x.seek(key)
		at = x.find(&k)
	}
	if at.entry == nil {
		return nil
	}
	return at.of.value(x.m, at.entry)
}

// sow gives a Map that has never held a key its seed, which is even and not zero.
func (x hashMap) sow() {
	if x.t.seed == 0 {
		x.checkType()
		x.t.seed = rand.Uint64()&^1 | 2
	}
}

// checkType cannot fail for a Map in the heap, whose holder's registration included its key.
func (x hashMap) checkType() {
	if err := x.typ.storage.Err; err != nil {
		coreOf(x.m).Fail(fmt.Errorf("%w: %w", gc.ErrBadType, err))
	}
}

func (x hashMap) put(key unsafe.Pointer) unsafe.Pointer {
	x.beginWrite()
	defer x.endWrite()
	at, _ := x.findOrAdd(key)
	return at.of.value(x.m, at.entry)
}

func (x hashMap) findOrAdd(key unsafe.Pointer) (at position, added bool) {
	x.sow()
	k, at := x.search(key)
	if at.entry != nil {
		return at, false
	}
	var box object
	if x.typ.keys == boxedKeys {
		box = newElements(x.m, x.typ.keyBytes, len(k.text))
		copy(bytesOf(x.m, box, 1), k.text)
	}
	at = x.add(&k)
	if !box.IsNil() {
		(*keyBox)(at.of.key(at.entry)).bytes.Set(x.m, box)
	}
	return at, true
}

// add adds a key that is absent, but leaves a boxed one to be set. It allocates before it changes
// anything that the program can see.
func (x hashMap) add(k *soughtKey) position {
	x.t.count.checkRoom(x.m)
	var v tableView
	x.viewOf(k.hash, &v)
	if !x.takes(&v, 1) {
		x.expand(k)
		x.viewOf(k.hash, &v)
	}
	d := x.directory()
	if x.typ.keys == textKeys && v.makeTextRoom(x.m, len(k.text)) && d != nil {
		x.point(d, around(k.hash, v.depth), x.slotOf(d, k.hash).segment.Get())
	}
	i := v.claim(k.hash)
	e := v.entry(i)
	*(*hash)(e) = k.hash
	switch {
	case x.typ.isWord:
		*(*[8]byte)(v.key(e)) = *(*[8]byte)(k.plain)
	case x.typ.keys == plainKeys:
		copy(v.keyField(e), bytesAt(k.plain, v.keySize))
	case x.typ.keys == textKeys:
		v.setText(x.m, e, k.text)
	}
	if d != nil {
		x.t.count++
	}
	if promised := x.promise(d); *promised > 0 {
		*promised--
	}
	return position{e, v.pairType, i}
}

func (x hashMap) store(key unsafe.Pointer, fill func(value unsafe.Pointer)) {
	x.beginWrite()
	defer x.endWrite()
	at, added := x.findOrAdd(key)
	s := store{m: x.m, pair: at.entry, of: at.of, added: added}
	value := s.begin()
	defer func() {
		if s.end() {
			x.remove(at)
		}
	}()
	fill(value)
	s.filled = true
}

func (x hashMap) delete(key unsafe.Pointer) bool {
	x.beginWrite()
	defer x.endWrite()
	_, at := x.search(key)
	if at.entry != nil {
		x.remove(at)
	}
	return at.entry != nil
}

func (x hashMap) remove(at position) {
	var v tableView
	h := *(*hash)(at.entry)
	x.viewOf(h, &v)
	if x.typ.keys == textKeys {
		v.forgetText(x.m, at.entry)
	}
	v.vacate(x.m, at.index)
	if v.table != x.t {
		x.t.count--
	}
	if v.count.get() < v.length/2 {
		x.noteSparse(&v, h)
	}
}

func (x hashMap) clear() {
	x.beginWrite()
	defer x.endWrite()
	if d := x.directory(); d != nil {
		d.segments.Set(x.m, 0) // a request to shrink may keep the directory alive
	}
	x.t.slots.Set(x.m, 0)
	x.t.text.reset(x.m, 0)
	x.t.count, x.t.deleted, x.t.unhashed = beingWritten, 0, 0
	if x.t.isMasked() {
		x.t.seed = 0
	}
}

// rehash builds a Map anew from entries whose hashes are of their earlier keys. Its heap is one
// that needs no write barrier.
func (x hashMap) rehash() {
	var old table
	copy(bytesAt(unsafe.Pointer(&old), unsafe.Sizeof(old)), bytesAt(unsafe.Pointer(x.t), unsafe.Sizeof(old)))
	clear(bytesAt(unsafe.Pointer(x.t), unsafe.Sizeof(old)))
	x.sow()
	var it mapIterator
	for it.begin(hashMap{x.m, x.typ, &old}, epochOf(x.m), nil); it.next(); {
		k := soughtKey{plain: it.view.key(it.entry)}
		if x.typ.keys == boxedKeys {
			k = x.seek(it.key(reflect.New(x.typ.codec.Shape.Go).UnsafePointer()))
		} else {
			k.hash = x.hashPlain(k.plain)
		}
		at := x.add(&k)
		at.of.copy(x.m, at.entry, it.entry, 1)
		*(*hash)(at.entry) = k.hash
	}
}
