package heapgraph

import (
	"iter"
	"math/bits"

	"github.com/heapkit/heapkit/layout"
)

// A page of the bitmap covers 1 MiB of the heap.
const (
	pageRefs  = 1 << 17
	pageWords = pageRefs / 64
)

// Page is the part of a [Starts] that covers 1 MiB of the heap.
type Page struct {
	first layout.Ref
	words *[pageWords]uint64
}

// Starts is the set of references that point at an object: a bitmap whose
// pages exist only where objects start, so that its cost follows the objects
// and not the distances between them. The zero value is empty.
type Starts struct {
	directory []uint16 // for each MiB of the heap, 1 + its index in pages, or 0
	pages     []Page   // in address order
}

// Add adds r, which must be above every reference added so far.
func (s *Starts) Add(r layout.Ref) {
	if int(r/pageRefs) >= len(s.directory) {
		s.addPage(r)
	}
	s.pages[len(s.pages)-1].words[r/64%pageWords] |= 1 << (r % 64)
}

func (s *Starts) addPage(r layout.Ref) {
	s.pages = append(s.pages, Page{r &^ (pageRefs - 1), new([pageWords]uint64)})
	s.directory = append(s.directory, make([]uint16, int(r/pageRefs)+1-len(s.directory))...)
	s.directory[r/pageRefs] = uint16(len(s.pages))
}

// Has reports whether an object starts at r.
func (s *Starts) Has(r layout.Ref) bool {
	if int(r/pageRefs) >= len(s.directory) {
		return false
	}
	p := s.directory[r/pageRefs]
	return p != 0 && s.pages[p-1].words[r/64%pageWords]>>(r%64)&1 != 0
}

// Pages returns the pages in address order.
func (s *Starts) Pages() []Page { return s.pages }

// All yields the references in order.
func (s *Starts) All(yield func(layout.Ref) bool) {
	for _, p := range s.pages {
		for r := range p.All() {
			if !yield(r) {
				return
			}
		}
	}
}

// All yields the page's references in order.
func (p Page) All() iter.Seq[layout.Ref] {
	return func(yield func(layout.Ref) bool) {
		for i, word := range p.words {
			for ; word != 0; word &= word - 1 {
				if !yield(p.first + layout.Ref(i*64+bits.TrailingZeros64(word))) {
					return
				}
			}
		}
	}
}
