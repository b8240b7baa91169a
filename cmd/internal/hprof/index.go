package hprof

import (
	"cmp"
	"iter"
	"math/bits"
	"slices"

	"github.com/heapkit/heapkit/layout"
)

// index finds an object by its ID, in about 13 bytes for each object.
//
// An ID is nearly always an address, and most references lead somewhere near.
// So the IDs of each 256 bytes share a bucket, and neighbouring buckets lie
// side by side. A bucket is sorted, which keeps any other IDs quick too.
type index struct {
	starts  []uint32 // bucket b is entries[starts[b]:starts[b+1]]
	entries []indexEntry
	mask    id
}

// indexEntry splits the ID, so as to need no padding.
type indexEntry struct {
	low, high uint32
	ref       layout.Ref
}

func (e indexEntry) id() id { return id(e.high)<<32 | id(e.low) }

func (x *index) bucket(key id) id { return key >> 8 & x.mask }

// newIndex goes twice through objects, of which there are n. It also returns
// how many repeat an ID.
func newIndex(n int64, objects iter.Seq2[id, layout.Ref]) (x *index, duplicates int64) {
	buckets := 1 << bits.Len64(uint64(n/4))
	x = &index{starts: make([]uint32, buckets+2), entries: make([]indexEntry, n), mask: id(buckets - 1)}
	// A counting sort, whose cursors end up as the starts of the next buckets.
	for key := range objects {
		x.starts[x.bucket(key)+2]++
	}
	for b := 1; b < len(x.starts); b++ {
		x.starts[b] += x.starts[b-1]
	}
	for key, ref := range objects {
		cursor := &x.starts[x.bucket(key)+1]
		x.entries[*cursor] = indexEntry{uint32(key), uint32(key >> 32), ref}
		*cursor++
	}
	for b := range buckets {
		bucket := x.entries[x.starts[b]:x.starts[b+1]]
		if isAscending(bucket) { // as most are, since a JVM dumps its objects in address order
			continue
		}
		slices.SortFunc(bucket, func(a, b indexEntry) int {
			if a.id() != b.id() {
				return cmp.Compare(a.id(), b.id())
			}
			return cmp.Compare(a.ref, b.ref)
		})
		for i := 1; i < len(bucket); i++ {
			if bucket[i].id() == bucket[i-1].id() {
				duplicates++
			}
		}
	}
	return x, duplicates
}

func isAscending(entries []indexEntry) bool {
	for i := 1; i < len(entries); i++ {
		if entries[i].id() <= entries[i-1].id() {
			return false
		}
	}
	return true
}

// find returns the first object with the given ID, or nil.
func (x *index) find(key id) layout.Ref {
	b := x.bucket(key)
	return x.search(key, int(x.starts[b]), int(x.starts[b+1]))
}

func (x *index) search(key id, low, end int) layout.Ref {
	for high := end; low < high; {
		if mid := (low + high) / 2; x.entries[mid].id() < key {
			low = mid + 1
		} else {
			high = mid
		}
	}
	if low == end || x.entries[low].id() != key {
		return layout.Nil
	}
	return x.entries[low].ref
}
