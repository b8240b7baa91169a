package hprof

// HotSpot covers unused memory with filler arrays, and dumps them as int[]. The
// large ones can be told from a program's arrays by their addresses. G1 gives an
// object of more than half a region a region of its own, in which it allocates
// nothing else. So an int[] that runs from such an object to the end of its region
// is a filler.

import (
	"math/bits"
	"slices"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// The names that a JVM's own histogram gives to fillers. A dump keeps only the second.
const (
	fillerArrayName  = "jdk.internal.vm.FillerElement[]"
	fillerObjectName = "jdk.internal.vm.FillerObject"
)

// minRegion is G1's smallest region. Every size of region is a power of two, and
// regions start at multiples of their size.
const minRegion = 1 << 20

// regionEdges holds the arrays that may lie at either end of a region. There are
// only a few for each region, and they may come in any order.
type regionEdges struct {
	starts []listed      // large arrays
	ends   map[id]uint32 // the lengths of int[]
}

// offer is called with each array, and returns the memory that this takes.
func (e *regionEdges) offer(o *object, c *class) (bytes int) {
	// The header and the padding are not known yet, so this allows for the largest.
	const mostOverhead = 24 + maxAlignment
	if o.id%minRegion == 0 && o.body+mostOverhead > minRegion/2 {
		e.starts = append(e.starts, listed{o.id, c.index, o.length})
		bytes += entryCost
	}
	if toBoundary := -(o.id + id(o.body)) % minRegion; o.element == typeInt && toBoundary < mostOverhead {
		if e.ends == nil {
			e.ends = map[id]uint32{}
		}
		e.ends[o.id] = o.length
		bytes += entryCost
	}
	return bytes
}

// endOf returns the address after an int[].
func (s Sizes) endOf(key id, length uint32) id { return key + id(s.array(typeInt.size(), length)) }

// findFillers lists the int[] that fill the region of a humongous array, and defines their klass.
func (s *survey) findFillers() (err error) {
	for _, big := range s.edges.starts {
		element := s.sizes.width(basics[s.classes[big.class].element].Type)
		size := id(s.sizes.array(element, big.length))
		region, tail := id(1)<<bits.Len64(uint64(size-1)), big.id+size
		length, found := s.edges.ends[tail]
		if found && region >= minRegion && big.id%region == 0 && s.sizes.endOf(tail, length) == big.id+region {
			s.fillers = append(s.fillers, listed{id: tail, length: length})
			delete(s.edges.ends, tail)
		}
	}
	if len(s.fillers) > 0 {
		s.fillerKlass, err = s.defineKlass(s.arrays[typeInt], layout.Klass{
			Name: fillerArrayName, Element: typeInt.size(), Fields: []layout.Field{{Type: layout.Int32}},
		})
	}
	return err
}

// tallyFillers moves the fillers out of the tally of int[]. tallies are by klass ID.
func (s *survey) tallyFillers(tallies []walker.Tally, sizes Sizes) {
	for _, f := range s.fillers {
		from, to := &tallies[s.arrayKlasses[typeInt].ID], &tallies[s.fillerKlass.ID]
		size := sizes.array(typeInt.size(), f.length)
		from.Count, from.Bytes = from.Count-1, from.Bytes-size
		to.Count, to.Bytes = to.Count+1, to.Bytes+size
	}
}

// relabelFillers gives the fillers, which were copied as int[], their own klass.
func (l *loader) relabelFillers() {
	for _, f := range l.fillers {
		// In a damaged dump, the ID may lead to an object of another shape.
		if klass := l.mem.Klass(l.index.find(f.id).Addr()); *klass == l.arrayKlasses[typeInt].ID {
			*klass = l.fillerKlass.ID
		}
	}
}

// regionTails returns the other int[] that end just where a region may. A program's
// array seldom does, so one that nothing refers to can be taken for a filler.
func (l *loader) regionTails() map[layout.Ref]bool {
	tails := map[layout.Ref]bool{}
	for key, length := range l.edges.ends {
		if key%minRegion != 0 && l.sizes.endOf(key, length)%minRegion == 0 {
			tails[l.index.find(key)] = true
		}
	}
	return tails
}

func isFiller(k *layout.Klass) bool { return k.Name == fillerArrayName || k.Name == fillerObjectName }

// Fillers counts the unreachable arrays that are known to be the JVM's fillers.
func (j *JVM) Fillers() (fillers walker.Tally) {
	// The dump describes a class of the same name, as an array of references without objects.
	klasses := j.Heap.Klasses.All()
	i := slices.IndexFunc(klasses, func(k *layout.Klass) bool { return k.Name == fillerArrayName && len(k.OopMap) == 0 })
	if i < 0 {
		return fillers
	}
	for o := range j.objects {
		if o.Klass == klasses[i] && j.Reach(o.Addr.Ref()) == Unreachable {
			fillers.Count, fillers.Bytes = fillers.Count+1, fillers.Bytes+j.Size(o)
		}
	}
	return fillers
}
