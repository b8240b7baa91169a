package container

import (
	"reflect"
	"sync"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
)

// A key is hashed with the padding at its end, as zeros. So its hash depends on the size of its
// type, which a field such as `_ struct{}` changes without changing the klass. Nothing is
// converted then, and nothing needs to be: the Map's unhashed bytes include that padding, and so
// tell the size with which it began. The Map goes on hashing with that size.

// hashValue returns the hash that a key which is no string has in this Map.
func (t *Map[K, V]) hashValue(m *gc.Mutator, key *K) hash {
	if !mayBeResized[K](t.state.unhashed) {
		return hashKey(key, t.state.seed, t.state.unhashed)
	}
	// The unhashed bytes are kept modulo 64, so for a wide key more than one size may fit.
	var h hash
	for _, size := range sizesOf(reflect.TypeFor[K]()) {
		if size.unhashed != t.state.unhashed {
			continue
		}
		padded := append(make([]byte, 0, 256), make([]byte, size.bytes)...) // on the stack if it fits
		copy(padded, memoryOf(key, 1))
		h = hashMasked(padded, t.state.seed, size.unhashed)
		if findValue(m, t.values(), *key, h).entry != nil {
			break
		}
	}
	return max(h, tombstone+1) // no size fits a Map that has never held a key
}

// mayBeResized reports false if a Map with these unhashed bytes surely began with K's own size.
func mayBeResized[K comparable](unhashed byteSet) bool {
	var zero, probe K
	size, kind := unsafe.Sizeof(zero), reflect.TypeFor[K]().Kind()
	switch {
	case size == 0 || kind != reflect.Struct && kind != reflect.Array:
		return false
	case size >= 64 && unhashed != 0, unhashed>>size != 0:
		return true // the Map may have had padding where K has ended
	case unhashed>>(size-1) != 0:
		return false
	}
	memoryOf(&probe, 1)[size-1] = 1
	return probe == zero // K ends in padding, and the Map had none there
}

// keySize is a size that a key's fields could be padded to, with the unhashed bytes that it gives.
type keySize struct {
	bytes    uintptr
	unhashed byteSet
}

var keySizes sync.Map // reflect.Type to []keySize

func sizesOf(key reflect.Type) []keySize {
	if sizes, ok := keySizes.Load(key); ok {
		return sizes.([]keySize)
	}
	var f keyFields
	f.add(key, 0)
	var sizes []keySize
	for size := f.end; size < key.Size()+64; size++ {
		if size%max(f.align, 1) == 0 {
			sizes = append(sizes, keySize{size, f.unhashedTo(size)})
		}
	}
	keySizes.Store(key, sizes)
	return sizes
}
