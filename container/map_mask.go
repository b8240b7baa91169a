package container

import (
	"math/bits"
	"slices"
	"unsafe"
)

// A Map that a snapshot of version 1 or 2 holds has hashed its plain keys in another way, and
// goes on doing so until it is cleared, since its entries and any Cursor depend on that. It
// hashes all of the key's memory, with the bytes in its mask as zeros.
//
// That includes the padding at the key's end, which a field such as `_ struct{}` changes without
// changing the klass. But the mask has that padding too, so it tells the size that the key had.

// isMasked reports whether a Map with plain keys is of that kind. Its seed is odd.
func (s *state) isMasked() bool { return s.seed&1 != 0 }

// byteSet is a set of byte offsets, modulo 64.
type byteSet uint64

func (s *byteSet) add(from, to uintptr) {
	for ; from < to; from++ {
		*s |= 1 << (from % 64)
	}
}

// keyMask is a size that a key's fields could have been padded to, and the mask that it gives:
// padding, blank fields, and the byte with a float's sign, since -0 equals 0.
type keyMask struct {
	size     uintptr
	unhashed byteSet
	shared   bool // a later size has the same mask, as can happen with a wide key
}

// masks lists the possible sizes, beginning with the present one.
func (p *keyParts) masks(present uintptr) []keyMask {
	var within byteSet
	var end uintptr
	for _, r := range p.runs {
		within.add(end, r.offset)
		end = r.offset + r.size
		if r.isFloat {
			within.add(end-1, end)
		}
	}
	masks := []keyMask{{size: present}}
	for size := end; size < present+64; size++ {
		if size != present && size%max(p.align, 1) == 0 {
			masks = append(masks, keyMask{size: size})
		}
	}
	for i := range slices.Backward(masks) {
		m := &masks[i]
		m.unhashed = within
		m.unhashed.add(end, m.size)
		m.shared = slices.ContainsFunc(masks[i+1:], func(later keyMask) bool { return later.unhashed == m.unhashed })
	}
	return masks
}

// hashMasked returns the hash under which the Map has a key, or else one that it may be added with.
func (x hashMap) hashMasked(key unsafe.Pointer) (h hash) {
	var room [128]byte
	for _, mask := range x.typ.masks {
		if mask.unhashed != x.t.unhashed {
			continue
		}
		b := append(room[:0], make([]byte, mask.size)...)
		copy(b, bytesAt(key, x.typ.forms[0].keySize))
		for set := mask.unhashed; set != 0; set &= set - 1 {
			for i := bits.TrailingZeros64(uint64(set)); i < len(b); i += 64 {
				b[i] = 0
			}
		}
		h = hashBytes(b, x.t.seed)
		if !mask.shared {
			break
		}
		var v tableView
		x.locate(h, &v)
		if x.find(&v, &soughtKey{hash: h, plain: key}) != absent {
			break
		}
	}
	return max(h, tombstone+1)
}
