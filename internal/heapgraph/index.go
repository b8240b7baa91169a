package heapgraph

import (
	"math/bits"
	"sort"

	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

// Index numbers a heap's objects from zero, in address order, so that a slice
// can hold something for each.
type Index struct {
	*Starts
	// HugePages backs the large tables with huge pages, which spares a miss of the TLB at
	// most edges. The advice stays with Go's heap, so it is for a command and not a library.
	HugePages bool

	ranks [][pageWords]uint32 // for each word of the bitmap, the objects before it
	count int
}

func newIndex(s *Starts) Index {
	x := Index{Starts: s, ranks: make([][pageWords]uint32, len(s.pages))}
	for i, p := range s.pages {
		for j, word := range p.words {
			x.ranks[i][j] = uint32(x.count)
			x.count += bits.OnesCount64(word)
		}
	}
	return x
}

// Len returns the number of objects.
func (x *Index) Len() int { return x.count }

// Number returns the number of the object r.
func (x *Index) Number(r layout.Ref) uint32 {
	p, w := x.directory[r/pageRefs]-1, r/64%pageWords
	return x.ranks[p][w] + uint32(bits.OnesCount64(x.pages[p].words[w]&(1<<(r%64)-1)))
}

// floor returns the last object that starts at or before r, or nil.
func (x *Index) floor(r layout.Ref) layout.Ref {
	p := sort.Search(len(x.pages), func(i int) bool { return x.pages[i].first > r }) - 1
	if p < 0 {
		return layout.Nil
	}
	page, ranks := x.pages[p], &x.ranks[p]
	r = min(r-page.first, pageRefs-1)
	w := int(r / 64)
	word := page.words[w] & (2<<(r%64) - 1)
	if word == 0 { // the rank last rose after the nearest word that has an object
		if w = sort.Search(w, func(i int) bool { return ranks[i] == ranks[w] }) - 1; w < 0 {
			return x.floorBelow(page)
		}
		word = page.words[w]
	}
	return page.first + layout.Ref(w*64+bits.Len64(word)-1)
}

func (x *Index) floorBelow(p Page) layout.Ref {
	if p.first == 0 {
		return layout.Nil
	}
	return x.floor(p.first - 1)
}

func (x *Index) usesHugePages() bool {
	const leastObjects = 1 << 20 // below which a table fills few huge pages
	return x.HugePages && x.count >= leastObjects
}

// newTable returns a table of zeros with the given length and room for an element for each
// object, and one more.
func newTable[T any](x *Index, length int) []T {
	table := make([]T, length, x.count+1)
	if x.usesHugePages() {
		vm.AdviseHugePages(table)
	}
	return table
}

// objectSet is a set of objects that, unlike a Bitset, needs no Number.
type objectSet struct {
	directory []uint16
	pages     [][pageWords]uint64
}

func (x *Index) newObjectSet() objectSet {
	s := objectSet{x.directory, make([][pageWords]uint64, len(x.pages))}
	if x.usesHugePages() {
		vm.AdviseHugePages(s.pages)
	}
	return s
}

func (s *objectSet) word(r layout.Ref) *uint64 {
	return &s.pages[s.directory[r/pageRefs]-1][r/64%pageWords]
}

func (s *objectSet) has(r layout.Ref) bool { return *s.word(r)>>(r%64)&1 != 0 }

// add reports whether r is new.
func (s *objectSet) add(r layout.Ref) bool {
	word, bit := s.word(r), uint64(1)<<(r%64)
	isNew := *word&bit == 0
	*word |= bit
	return isNew
}

// Bitset is a set of small numbers, such as those of an [Index].
type Bitset []uint64

// NewBitset returns an empty set with room for the numbers below n.
func NewBitset(n int) Bitset { return make(Bitset, (n+63)/64) }

// Add adds i.
func (b Bitset) Add(i uint32) { b[i/64] |= 1 << (i % 64) }

// Remove removes i.
func (b Bitset) Remove(i uint32) { b[i/64] &^= 1 << (i % 64) }

// Has reports whether i is in the set.
func (b Bitset) Has(i uint32) bool { return b[i/64]>>(i%64)&1 != 0 }
