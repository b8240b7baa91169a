package freelist

import (
	"math/bits"

	"github.com/heapkit/heapkit/layout"
)

// class numbers the sizes of the objects that are cached. Up to a block of
// maxExact bytes, it is the object's size in granules, and so at least 2. Larger
// blocks are rounded up to one of 16 steps for each doubling, which wastes a
// sixteenth at most.
type class uint64

const (
	exactBits  = 10
	cachedBits = 16
	stepBits   = 4
	steps      = 1 << stepBits

	maxExact  = 1 << exactBits
	maxCached = 1 << cachedBits

	firstRounded = (layout.ArrayHeader+maxExact)/layout.Alignment + 1
	classes      = firstRounded + (cachedBits-exactBits)*steps
)

// exactClass returns the class of a block of at most maxExact bytes.
func exactClass(size uint64) class {
	return class(layout.ArrayHeader+size+layout.Alignment-1) / layout.Alignment
}

// exactSize is size, for a class below firstRounded.
func (k class) exactSize() layout.Size { return layout.Size(k) * layout.Alignment }

// classOf returns the class of a block of at most maxCached bytes.
func classOf(size layout.Size) class {
	if size <= maxExact {
		return exactClass(uint64(size))
	}
	k, _ := roundedClass(size)
	return k
}

// roundedClass returns the class of a block of more than maxExact bytes and at most
// maxCached, and the size of that class's objects.
func roundedClass(size layout.Size) (class, layout.Size) {
	shift := uint(bits.Len64(uint64(size-1)>>(stepBits+1))) % 64 // a step is 1<<shift bytes
	whole := uint64(size-1) >> shift                             // from steps to 2*steps-1
	const first = firstRounded - (exactBits-stepBits+1)*steps
	return first + class(shift)*steps + class(whole), layout.ArrayHeader + layout.Size(whole+1)<<shift
}

// size returns the size of the class's objects.
func (k class) size() layout.Size {
	if k < firstRounded {
		return k.exactSize()
	}
	k -= firstRounded
	return layout.ArrayHeader + layout.Size(steps+k%steps+1)<<(exactBits-stepBits+k/steps)
}

// granules is an aligned size divided by the alignment. An exact class is its objects' size in these.
type granules int64

func granulesIn(size layout.Size) granules { return granules(uint64(size) / layout.Alignment) }

func (n granules) bytes() layout.Size { return layout.Size(n * layout.Alignment) }
