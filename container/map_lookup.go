package container

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/stored"
)

// This file has a Map's operations on one key.

func (x hashMap) beginWrite() { x.t.count.beginWrite(x.m, unsafe.Pointer(x.t), stored.Map) }
func (x hashMap) endWrite()   { x.t.count.endWrite(stored.Map) }
func (x hashMap) beginRead()  { x.t.count.beginRead(x.m, unsafe.Pointer(x.t)) }

// absent is the index of a key that a table does not have.
const absent = -1

// find returns the index of a key in the table that has its hash.
func (x hashMap) find(v *tableView, k *soughtKey) int {
	if v.length == 0 {
		return absent
	}
	for i := k.hash.home(v.depth, v.length); ; i = v.after(i) {
		switch e := v.entry(i); {
		case *(*hash)(e) == k.hash && x.hasKey(v, e, k):
			return i
		case *(*hash)(e) == empty:
			return absent
		}
	}
}

// hasWords reports whether the keys are the commonest kind, and are hashed as single words. They
// are not if they once had padding.
func (x hashMap) hasWords() bool { return x.typ.isWord && x.t.unhashed == 0 }

// findWord is seek, locate and find for those keys, with no call. entry is nil if the key is absent.
func (x hashMap) findWord(word uint64) (entry unsafe.Pointer, i int, h hash) {
	h = hashOf(sumWord(word, x.t.seed))
	entries := x.t.slots.Get()
	if entries.IsNil() {
		return nil, absent, h
	}
	var first unsafe.Pointer
	var length int
	if x.t.deleted != divided {
		first = elementsOf(x.m, entries)
		length = lengthBefore(first)
		i = h.home(0, length)
	} else {
		d := instance[directory](x.m, entries)
		s := d.slotIn(elementsOf(x.m, d.segments.Get()), h)
		if entries = s.entries.Get(); entries.IsNil() {
			return nil, absent, h
		}
		first, length = elementsOf(x.m, entries), s.bits.slots()
		i = h.home(s.depth, length)
	}
	for of := &x.typ.forms[0]; ; i++ {
		if i == length {
			i = 0
		}
		switch entry = of.at(first, i); {
		case *(*hash)(entry) == h && wordAt(of.key(entry)) == word:
			return entry, i, h
		case *(*hash)(entry) == empty:
			return nil, absent, h
		}
	}
}

// wordAt reads eight bytes that may not be aligned.
func wordAt(key unsafe.Pointer) uint64 { return binary.LittleEndian.Uint64((*[8]byte)(key)[:]) }

func (x hashMap) get(key unsafe.Pointer) unsafe.Pointer {
	x.beginRead()
	if !x.hasWords() {
		return x.getAny(key)
	}
	if entry, _, _ := x.findWord(wordAt(key)); entry != nil {
		return x.typ.forms[0].value(x.m, entry)
	}
	return nil
}

func (x hashMap) getAny(key unsafe.Pointer) unsafe.Pointer {
	var v tableView
	k := x.seek(key)
	x.locate(k.hash, &v)
	if i := x.find(&v, &k); i != absent {
		return v.value(x.m, v.entry(i))
	}
	return nil
}

// sow gives a Map that has never held a key its seed, which is even and not zero.
func (x hashMap) sow() {
	if x.t.seed == 0 {
		x.t.seed = x.newSeed()
	}
}

func (x hashMap) newSeed() uint64 {
	x.checkType()
	return rand.Uint64()&^1 | 2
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
	x.sow()
	if !x.hasWords() {
		var v tableView
		i, _ := x.findOrAdd(&v, key)
		return v.value(x.m, v.entry(i))
	}
	entry, _, h := x.findWord(wordAt(key))
	if entry == nil {
		var v tableView
		x.viewOf(h, &v)
		i := x.add(&v, &soughtKey{hash: h, plain: key}, x.takes(&v, 1))
		entry = v.entry(i)
	}
	return x.typ.forms[0].value(x.m, entry)
}

// findOrAdd sets v to the key's table. It does so before it searches, so that the cache misses of
// the segment and of the entry overlap.
func (x hashMap) findOrAdd(v *tableView, key unsafe.Pointer) (i int, added bool) {
	k := x.seek(key)
	x.viewOf(k.hash, v)
	takes := x.takes(v, 1)
	if i = x.find(v, &k); i != absent {
		return i, false
	}
	var box object
	if x.typ.keys == boxedKeys {
		box = newElements(x.m, x.typ.keyBytes, len(k.text))
		copy(bytesOf(x.m, box, 1), k.text)
	}
	i = x.add(v, &k, takes)
	if !box.IsNil() {
		(*keyBox)(v.key(v.entry(i))).bytes.Set(x.m, box)
	}
	return i, true
}

// add adds a key that is absent from its table v, or to the table that replaces v unless that
// takes it. It leaves a boxed key to be set. It allocates before it changes what the program can see.
func (x hashMap) add(v *tableView, k *soughtKey, takes bool) int {
	x.t.count.checkRoom(x.m)
	if !takes {
		x.expand(k)
		x.viewOf(k.hash, v)
	}
	var d *directory
	if v.table != x.t {
		d = instance[directory](x.m, x.t.slots.Get())
	}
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
	return i
}

func (x hashMap) store(key unsafe.Pointer, fill func(value unsafe.Pointer)) {
	x.beginWrite()
	defer x.endWrite()
	x.sow()
	var v tableView
	i, added := x.findOrAdd(&v, key)
	s := store{m: x.m, pair: v.entry(i), of: v.pairType, added: added}
	value := s.begin()
	defer func() {
		if s.end() {
			x.remove(&v, i)
		}
	}()
	fill(value)
	s.filled = true
}

func (x hashMap) delete(key unsafe.Pointer) bool {
	x.beginWrite()
	defer x.endWrite()
	var v tableView
	var i int
	if x.hasWords() {
		var h hash
		_, i, h = x.findWord(wordAt(key))
		x.viewOf(h, &v)
	} else {
		k := x.seek(key)
		x.viewOf(k.hash, &v)
		i = x.find(&v, &k)
	}
	if i != absent {
		x.remove(&v, i)
	}
	return i != absent
}

func (x hashMap) remove(v *tableView, i int) {
	h := *v.hashAt(i)
	if x.typ.keys == textKeys {
		v.forgetText(x.m, v.entry(i))
	}
	v.vacate(x.m, i)
	if v.table != x.t {
		x.t.count--
	}
	if 5*v.count.get() < 3*v.length { // no table is built fuller than that
		x.noteSparse(v, h)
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
