package hprof

import (
	"cmp"
	"io"
	"slices"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Census is the class histogram of a dump, in the JVM's sizes.
type Census struct {
	Objects walker.Tally // class objects included
	// Classes has one entry for each name that has objects, from most bytes
	// to fewest and then by name.
	Classes  []walker.ClassTally
	Sizes    Sizes
	Warnings Warnings
}

// Stats counts the objects that [Load] would lay out. It reads the dump once,
// in memory that does not grow with their number, and has no limit on the
// heap's size.
func Stats(r io.ReaderAt, size int64, opts Options) (*Census, error) {
	s, err := newSurvey(r, size, opts, 1)
	if err != nil {
		return nil, err
	}
	if err := s.run(); err != nil {
		return nil, err
	}
	return s.census(s.sizes.overridden(opts.Sizes)), nil
}

func (s *survey) census(sizes Sizes) *Census {
	byKlass := sizes.ofKlasses(s.klasses)
	tallies := make([]walker.Tally, len(byKlass))
	for _, c := range s.classes {
		if c.mirror != nil {
			tallies[c.mirror.klass.ID] = walker.Tally{Count: 1, Bytes: byKlass[c.mirror.klass.ID]}
		}
		if c.fits {
			t, size := &tallies[c.klass.ID], byKlass[c.klass.ID]
			t.Count += c.count
			switch {
			case c.lengths != nil:
				t.Bytes += c.lengths.bytes(sizes, size)
			case c.chunks != nil:
				t.Bytes += c.chunks.bytes(sizes, size)
			default:
				t.Bytes += layout.Size(c.count) * size
			}
		}
	}
	s.tallyFillers(tallies, sizes)
	census := newCensus(s.klasses, tallies, sizes)
	census.Warnings = s.warnings
	return census
}

// Census counts j's objects, reachable or not.
func (j *JVM) Census() *Census {
	tallies := make([]walker.Tally, len(j.klasses))
	for o := range j.objects {
		tallies[o.Klass.ID].Count++
		tallies[o.Klass.ID].Bytes += j.Size(o)
	}
	return newCensus(j.Heap.Klasses, tallies, j.Sizes)
}

// newCensus sums tallies, which are by klass ID, by name.
func newCensus(klasses *layout.Table, tallies []walker.Tally, sizes Sizes) *Census {
	census, rows := &Census{Sizes: sizes}, map[string]int{}
	for _, k := range klasses.All() {
		t := tallies[k.ID]
		if t.Count == 0 {
			continue
		}
		if _, ok := rows[k.Name]; !ok {
			rows[k.Name] = len(census.Classes)
			census.Classes = append(census.Classes, walker.ClassTally{Name: k.Name})
		}
		for _, sum := range []*walker.Tally{&census.Classes[rows[k.Name]].Tally, &census.Objects} {
			sum.Count, sum.Bytes = sum.Count+t.Count, sum.Bytes+t.Bytes
		}
	}
	slices.SortFunc(census.Classes, func(a, b walker.ClassTally) int {
		return cmp.Or(cmp.Compare(b.Bytes, a.Bytes), cmp.Compare(a.Name, b.Name))
	})
	return census
}

// lengths sums the lengths of arrays before their sizes are known. Whatever those
// turn out to be, an array's padding depends only on its length modulo maxAlignment.
type lengths struct {
	multiples  int64 // the sum of the lengths, less their remainders
	remainders [maxAlignment]int64
}

const lengthsCost = 8 * (1 + maxAlignment)

func (l *lengths) add(length uint32) {
	l.multiples += int64(length - length%maxAlignment)
	l.remainders[length%maxAlignment]++
}

func (l *lengths) bytes(sizes Sizes, element layout.Size) layout.Size {
	total := layout.Size(l.multiples) * element
	for length, count := range l.remainders {
		total += layout.Size(count) * sizes.array(element, uint32(length))
	}
	return total
}
