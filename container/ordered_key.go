package container

import (
	"cmp"
	"encoding/binary"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// An OrderedMap's key is stored as an S, which is a numberKey or a textKey. Both have a
// field named data, so that a change from one to the other is a change of that field's
// kind, which gc.Schema refuses, and not one field removed and another added.

type numberKey[K any] struct{ data K }

// textKey keeps a string's first headSize bytes as numbers, which settle most comparisons
// without a visit to another object.
type textKey struct {
	high uint64             // bytes 0 to 7, big-endian and padded with zeros
	low  uint32             // bytes 8 to 10 likewise, and then the length, up to headSize+1
	data gc.Field[gc.Bytes] // the other bytes, or nil if there are none
}

const headSize = 11

func (k *textKey) tail(m *gc.Mutator) []byte { return array[byte](k.data.Get()).in(m) }

// sought is a key that is ready to be compared with stored ones.
type sought[K cmp.Ordered] struct {
	key  K
	high uint64 // these are set for a string, as in a textKey
	low  uint32
}

func seek[K cmp.Ordered](key K) sought[K] {
	if !isString[K]() {
		return sought[K]{key: key}
	}
	var head [headSize + 1]byte
	head[headSize] = byte(min(len(*asString(&key)), headSize+1))
	copy(head[:headSize], *asString(&key))
	return sought[K]{key, binary.BigEndian.Uint64(head[:]), binary.BigEndian.Uint32(head[8:])}
}

// tail returns the bytes of a key that need an object of their own.
func (k *sought[K]) tail() string {
	if !isString[K]() {
		return ""
	}
	text := *asString(&k.key)
	return text[min(len(text), headSize):]
}

func (k *sought[K]) tailCost() layout.Size {
	if k.tail() == "" {
		return 0
	}
	return gc.BytesSize(len(k.tail()))
}

// storeKey fills in a zero key. tail is what newText made of k.tail().
func storeKey[K cmp.Ordered, S any](m *gc.Mutator, to *S, k *sought[K], tail gc.Ptr[gc.Bytes]) {
	switch to := any(to).(type) {
	case *numberKey[K]:
		// To assign it would send a string key to Go's heap, as the compiler cannot tell that K is not one.
		copy(memoryOf(&to.data, 1), memoryOf(&k.key, 1))
	case *textKey:
		to.high, to.low = k.high, k.low
		to.data.Set(m, tail)
	}
}

func loadKey[K cmp.Ordered, S any](m *gc.Mutator, from *S) (key K) {
	stored, ok := any(from).(*textKey)
	if !ok {
		return any(from).(*numberKey[K]).data
	}
	var head [headSize + 1]byte
	binary.BigEndian.PutUint64(head[:], stored.high)
	binary.BigEndian.PutUint32(head[8:], stored.low)
	*asString(&key) = string(head[:min(head[headSize], headSize)]) + string(stored.tail(m))
	return key
}

// search returns how many of the items that order lists have a lesser key than k, and
// whether the next has k.
func search[K cmp.Ordered, S, E any](m *gc.Mutator, order []uint8, items []item[S, E], k *sought[K]) (int, bool) {
	if _, ok := any((*S)(nil)).(*textKey); ok {
		return searchTexts(m, order, *(*[]item[textKey, E])(unsafe.Pointer(&items)), k)
	}
	return searchNumbers(order, *(*[]item[numberKey[K], E])(unsafe.Pointer(&items)), k.key)
}

func searchNumbers[K cmp.Ordered, E any](order []uint8, items []item[numberKey[K], E], key K) (int, bool) {
	i, end := 0, len(order)
	for i < end {
		if middle := int(uint(i+end) / 2); cmp.Less(items[order[middle]].key.data, key) {
			i = middle + 1
		} else {
			end = middle
		}
	}
	return i, i < len(order) && !cmp.Less(key, items[order[i]].key.data)
}

func searchTexts[K cmp.Ordered, E any](m *gc.Mutator, order []uint8, items []item[textKey, E], k *sought[K]) (int, bool) {
	i, end, tail := 0, len(order), k.tail()
	for i < end {
		middle := int(uint(i+end) / 2)
		var less bool
		switch stored := &items[order[middle]].key; {
		case stored.high != k.high:
			less = stored.high < k.high
		case stored.low != k.low:
			less = stored.low < k.low
		case string(stored.tail(m)) == tail:
			return middle, true
		default:
			less = string(stored.tail(m)) < tail
		}
		if less {
			i = middle + 1
		} else {
			end = middle
		}
	}
	return i, false
}
