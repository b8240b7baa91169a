package container

import (
	"cmp"
	"reflect"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
)

// An OrderedMap's key lies at the start of its item, as a numberKey or a textKey.

// numberKey is a template. Its data takes the type of the key.
//
//nolint:unused // reflection reads its fields
type numberKey struct{ data struct{} }

// textKey keeps a string's first bytes as the numbers of a stored.Head, which settle most
// comparisons without a visit to another object.
type textKey struct {
	high uint64
	low  uint32
	data gc.Field[gc.Bytes] // the other bytes, or nil if there are none
}

func (k *textKey) tail(m *gc.Mutator) []byte { return bytesOf(m, object(k.data.Get()), 1) }

// orderedKey is a key that is ready to be compared with stored ones.
type orderedKey struct {
	number unsafe.Pointer
	head   stored.Head // this and the tail are set for a string instead
	tail   string
}

func (t tree) seek(key unsafe.Pointer) (k orderedKey) {
	if t.typ.keyKind != reflect.String {
		return orderedKey{number: key}
	}
	k.head, k.tail = stored.HeadOf(*(*string)(key))
	return k
}

func (k *orderedKey) tailCost() layout.Size {
	if k.tail == "" {
		return 0
	}
	return gc.BytesSize(len(k.tail))
}

// setKey fills in the key of a zero item. tail is what newText made of k's.
func (t tree) setKey(item unsafe.Pointer, k *orderedKey, tail gc.Ptr[gc.Bytes]) {
	if k.number != nil {
		copyNumber(item, k.number, t.typ.leaf.keySize)
		return
	}
	to := (*textKey)(item)
	to.high, to.low = k.head.High, k.head.Low
	to.data.Set(t.m, tail)
}

// copyKey gives a zero item the key of another.
func (t tree) copyKey(to, from unsafe.Pointer) {
	if t.typ.keyKind != reflect.String {
		t.setKey(to, &orderedKey{number: from}, 0)
		return
	}
	text := (*textKey)(from)
	t.setKey(to, &orderedKey{head: stored.Head{High: text.high, Low: text.low}}, text.data.Get())
}

// loadKey writes an item's key as the program has it.
func (t tree) loadKey(key, item unsafe.Pointer) {
	if t.typ.keyKind != reflect.String {
		copyNumber(key, item, t.typ.leaf.keySize)
		return
	}
	text := (*textKey)(item)
	*(*string)(key) = stored.Head{High: text.high, Low: text.low}.With(text.tail(t.m))
}

func copyNumber(to, from unsafe.Pointer, size uintptr) {
	if size == 8 {
		*(*uint64)(to) = *(*uint64)(from)
	} else {
		copy(bytesAt(to, size), bytesAt(from, size))
	}
}

// search returns how many of the items that order lists have a lesser key than k, and
// whether the next has k.
func (t tree) search(order []uint8, items unsafe.Pointer, size uintptr, k *orderedKey) (int, bool) {
	switch t.typ.keyKind {
	case reflect.String:
		return searchTexts(t.m, order, items, size, k)
	case reflect.Int, reflect.Int64:
		return searchNumbers[int64](order, items, size, k)
	case reflect.Int32:
		return searchNumbers[int32](order, items, size, k)
	case reflect.Int16:
		return searchNumbers[int16](order, items, size, k)
	case reflect.Int8:
		return searchNumbers[int8](order, items, size, k)
	case reflect.Uint32:
		return searchNumbers[uint32](order, items, size, k)
	case reflect.Uint16:
		return searchNumbers[uint16](order, items, size, k)
	case reflect.Uint8:
		return searchNumbers[uint8](order, items, size, k)
	case reflect.Float64:
		return searchNumbers[float64](order, items, size, k)
	case reflect.Float32:
		return searchNumbers[float32](order, items, size, k)
	}
	return searchNumbers[uint64](order, items, size, k)
}

// searchNumbers counts the lesser keys. That reads more of them than a binary search, but
// its cache misses overlap and it has no branch to mispredict.
func searchNumbers[N cmp.Ordered](order []uint8, items unsafe.Pointer, size uintptr, k *orderedKey) (rank int, found bool) {
	key := *(*N)(k.number)
	for _, i := range order {
		rank += one(cmp.Less(*(*N)(unsafe.Add(items, uintptr(i)*size)), key))
	}
	return rank, rank < len(order) && !cmp.Less(key, *(*N)(unsafe.Add(items, uintptr(order[rank])*size)))
}

func one(b bool) int {
	if b {
		return 1
	}
	return 0
}

// searchTexts counts in the same way by the heads, and then bisects the keys that have k's.
func searchTexts(m *gc.Mutator, order []uint8, items unsafe.Pointer, size uintptr, k *orderedKey) (rank int, found bool) {
	ties, head := 0, k.head
	for _, i := range order {
		key := (*textKey)(unsafe.Add(items, uintptr(i)*size))
		same := one(key.high == head.High)
		rank += one(key.high < head.High) | same&one(key.low < head.Low)
		ties += same & one(key.low == head.Low)
	}
	for end := rank + ties; rank < end; {
		middle := (rank + end) / 2
		switch tail := (*textKey)(unsafe.Add(items, uintptr(order[middle])*size)).tail(m); {
		case string(tail) < k.tail:
			rank = middle + 1
		case string(tail) > k.tail:
			end = middle
		default:
			return middle, true
		}
	}
	return rank, false
}
