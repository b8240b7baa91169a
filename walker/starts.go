package walker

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

type page struct {
	first layout.Ref
	words *[pageWords]uint64
}

// starts is the set of references that point at an object: a bitmap whose
// pages exist only where objects start, so that its cost follows the objects
// and not the distances between them.
type starts struct {
	directory []uint16 // for each MiB of the heap, 1 + its index in pages, or 0
	pages     []page   // in address order
}

// add adds r, which must be above every reference added so far.
func (s *starts) add(r layout.Ref) {
	if int(r/pageRefs) >= len(s.directory) {
		s.addPage(r)
	}
	s.pages[len(s.pages)-1].words[r/64%pageWords] |= 1 << (r % 64)
}

func (s *starts) addPage(r layout.Ref) {
	s.pages = append(s.pages, page{r &^ (pageRefs - 1), new([pageWords]uint64)})
	s.directory = append(s.directory, make([]uint16, int(r/pageRefs)+1-len(s.directory))...)
	s.directory[r/pageRefs] = uint16(len(s.pages))
}

func (s *starts) has(r layout.Ref) bool {
	if int(r/pageRefs) >= len(s.directory) {
		return false
	}
	p := s.directory[r/pageRefs]
	return p != 0 && s.pages[p-1].words[r/64%pageWords]>>(r%64)&1 != 0
}

// all yields the page's references in order.
func (p page) all() iter.Seq[layout.Ref] {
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
