package walker

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/heapkit/heapkit/layout"
)

// Tally is a number of objects or free chunks, and their total size.
type Tally struct {
	Count int64
	Bytes layout.Size
}

func (t *Tally) add(u Tally) {
	t.Count += u.Count
	t.Bytes += u.Bytes
}

// Usage says how much of a range objects take. A free chunk is a run of
// adjacent fillers.
type Usage struct {
	Objects     Tally
	Free        Tally
	LargestFree layout.Size
}

// Fragmentation returns the share of the free bytes, from 0 to 1, that lie
// outside the largest free chunk.
func (u Usage) Fragmentation() float64 {
	if u.Free.Bytes == 0 {
		return 0
	}
	return 1 - float64(u.LargestFree)/float64(u.Free.Bytes)
}

// Histogram counts all of a heap's objects, reachable or not.
type Histogram struct {
	Usage                   // of the whole heap
	Spaces     []SpaceUsage // in address order
	Classes    []ClassTally // one for each name that has objects, the most bytes first
	FreeChunks []ChunkTally // one for each size class that has chunks, the smallest first
}

// SpaceUsage is the usage of one space.
type SpaceUsage struct {
	Space Space
	Usage
}

// ClassTally counts the objects of the klasses that have one name.
type ClassTally struct {
	Name string
	Tally
}

// ChunkTally counts the free chunks of at least MinSize bytes, a power of two,
// and less than twice that.
type ChunkTally struct {
	MinSize layout.Size
	Tally
}

// NewHistogram walks h and counts. It fails with the first [Fault] that the
// walk meets.
func NewHistogram(h *Heap) (*Histogram, error) {
	hist, klasses := new(Histogram), h.Klasses.All()
	n := counter{classes: make([]Tally, len(klasses))}
	for s, fault := range spaces(h) {
		var u Usage
		if fault == nil {
			u, fault = n.count(cursor{h.Memory, klasses, s.Span})
		}
		if fault != nil {
			return nil, *fault
		}
		hist.Spaces = append(hist.Spaces, SpaceUsage{s, u})
		hist.Objects.add(u.Objects)
		hist.Free.add(u.Free)
		hist.LargestFree = max(hist.LargestFree, u.LargestFree)
	}
	hist.Classes = byName(klasses, n.classes)
	for i, t := range n.chunks {
		if t.Count > 0 {
			hist.FreeChunks = append(hist.FreeChunks, ChunkTally{1 << i, t})
		}
	}
	return hist, nil
}

func byName(klasses []*layout.Klass, tallies []Tally) (classes []ClassTally) {
	sums := map[string]Tally{}
	for i, t := range tallies {
		if t.Count > 0 {
			t.add(sums[klasses[i].Name])
			sums[klasses[i].Name] = t
		}
	}
	for name, t := range sums {
		classes = append(classes, ClassTally{name, t})
	}
	slices.SortFunc(classes, func(a, b ClassTally) int {
		return cmp.Or(cmp.Compare(b.Bytes, a.Bytes), cmp.Compare(a.Name, b.Name))
	})
	return classes
}

type counter struct {
	classes []Tally   // by klass ID less one
	chunks  [64]Tally // by the logarithm of the size
}

func (n *counter) count(c cursor) (u Usage, _ *Fault) {
	var free layout.Size // in the run of fillers that ends at the cursor
	for c.more() {
		o, fault := c.next()
		if fault != nil {
			return u, fault
		}
		if o.IsFiller() {
			free += o.Size
		} else {
			u.Objects.add(Tally{1, o.Size})
			n.classes[o.Klass.ID-1].add(Tally{1, o.Size})
		}
		if free > 0 && (!o.IsFiller() || !c.more()) {
			u.Free.add(Tally{1, free})
			u.LargestFree = max(u.LargestFree, free)
			n.chunks[bits.Len64(uint64(free))-1].add(Tally{1, free})
			free = 0
		}
	}
	return u, nil
}
