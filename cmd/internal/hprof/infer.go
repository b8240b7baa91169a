package hprof

// A dump's sizes are worked out from the best evidence that it has:
//
//  1. The static constants of Unsafe give the size of a reference and of an
//     array's header, and so that of an instance's.
//  2. Without them, 4-byte IDs mean a 32-bit JVM or Android.
//  3. IDs are addresses, so an object usually ends where the next one starts. What
//     is still open is settled by the sizes that explain most of those distances.

import (
	"cmp"
	"slices"

	"github.com/heapkit/heapkit/layout"
)

// sampler holds the objects whose distances are looked at: the first of a dump, and
// then the first of each class with their successors. The start of a dump alone may
// have only sizes that every alignment explains.
type sampler struct {
	objects   []listed
	wantsNext bool
}

const (
	sampledFirst   = 1 << 14
	sampledOfClass = 16
)

// offer is called with each object, once its class has counted it.
func (s *sampler) offer(o *object, c *class) {
	isEarly := c.count <= sampledOfClass && len(s.objects) < 2*sampledFirst
	if isEarly || s.wantsNext || len(s.objects) < sampledFirst {
		s.objects = append(s.objects, listed{o.id, c.index, o.length})
	}
	s.wantsNext = isEarly
}

// headers are the sizes of an instance's header, and of an array's, that go together.
var headers = [...]struct{ instance, array layout.Size }{
	{12, 16},
	{8, 12},  // 32 bits, or compact headers
	{16, 24}, // uncompressed class pointers
	{16, 20}, // the same, where elements need not start at a multiple of 8
}

func (s *survey) inferSizes() Sizes {
	if known, ok := s.sizesFromConstants(); ok {
		return s.bestFit(known, []Sizes{known}, 0)
	}
	if s.idSize == 4 {
		return Sizes{4, 8, 12, 8, "a 32-bit JVM or Android"}
	}
	if s.named(offsetsName) != nil && s.named(systemName) == nil { // as only Write has it
		return heapSizes
	}
	var candidates []Sizes
	for _, reference := range []layout.Size{4, 8} {
		for _, h := range headers {
			candidates = append(candidates, Sizes{reference, h.instance, h.array, 8, "from the objects' addresses"})
		}
	}
	return s.bestFit(heapSizes, candidates, len(s.sample.objects)/2)
}

func (s *survey) named(name string) *class {
	for _, c := range s.classes {
		if c.name == name && c.dump != nil {
			return c
		}
	}
	return nil
}

func (s *survey) sizesFromConstants() (Sizes, bool) {
	for _, name := range []string{"jdk.internal.misc.Unsafe", "sun.misc.Unsafe"} {
		c := s.named(name)
		if c == nil {
			continue
		}
		constants := map[string]layout.Size{}
		for _, m := range c.dump.statics {
			constants[s.name(m.name)] = layout.Size(m.value)
		}
		// They are zero in a class that is loaded but not yet initialized.
		reference := constants["ARRAY_OBJECT_INDEX_SCALE"]
		for _, h := range headers {
			if h.array == constants["ARRAY_BYTE_BASE_OFFSET"] && (reference == 4 || reference == 8) {
				return Sizes{reference, h.instance, h.array, 8, "from the JVM's constants"}, true
			}
		}
	}
	return Sizes{}, false
}

// bestFit tries the candidates at each alignment that the IDs allow. It returns the
// one that explains most distances, if that is more than both least and what the
// fallback explains.
func (s *survey) bestFit(fallback Sizes, candidates []Sizes, least int) Sizes {
	slices.SortFunc(s.sample.objects, func(a, b listed) int { return cmp.Compare(a.id, b.id) })
	best, most := fallback, max(least, s.explained(fallback))
	for alignment := id(8); alignment <= maxAlignment && s.idBits%alignment == 0; alignment *= 2 {
		for _, c := range candidates {
			if c.Alignment = layout.Size(alignment); c == fallback {
				continue
			}
			if n := s.explained(c); n > most {
				best, most = c, n
			}
		}
	}
	return best
}

// explained counts the sampled objects that would end just where the next starts.
// It returns zero if any two would overlap, or if all of those have one size,
// which is how IDs look that are only serial numbers.
func (s *survey) explained(sizes Sizes) (n int) {
	byKlass := sizes.ofKlasses(s.klasses)
	smallest, largest := id(layout.MaxHeap), id(0)
	for i := 1; i < len(s.sample.objects); i++ {
		o := s.sample.objects[i-1]
		c, distance := s.classes[o.class], s.sample.objects[i].id-o.id
		if !c.fits {
			continue
		}
		size := byKlass[c.klass.ID]
		if c.klass.IsArray() {
			size = sizes.array(size, o.length)
		}
		if distance < id(size) {
			return 0
		}
		if distance == id(size) {
			n, smallest, largest = n+1, min(smallest, distance), max(largest, distance)
		}
	}
	if smallest == largest {
		return 0
	}
	return n
}
