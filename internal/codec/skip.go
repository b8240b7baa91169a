package codec

import "github.com/heapkit/heapkit/internal/shape"

// skipper passes over values, and so checks them.
type skipper struct {
	reader
	// ends has where the long slices, maps and pointers end, by where they begin. To pass over
	// a list again from each of its nodes would take quadratic time.
	ends map[int]int
}

// worthRemembering is the length from which to look a value's end up is faster than to find it.
const worthRemembering = 256

func (r *skipper) skip(s *shape.Shape, depth int) {
	switch {
	case s.Kind.IsRaw():
		r.take(uint64(s.Least))
	case s.Kind == shape.Bool:
		r.uvarint(1)
	case s.Kind == shape.String:
		r.text()
	case s.Kind == shape.Time:
		r.moment()
	case s.Kind == shape.Any:
		if held := r.held(); held != nil {
			r.skip(held, depth+1)
		}
	case s.Kind.IsMarshaled():
		r.marshaled()
	case s.Kind < shape.Struct:
		r.integer(s.Kind)
	case s.Kind > shape.Array:
		r.skipTarget(s, depth+1)
	case isEmpty(s):
		r.uvarint(0)
	default:
		r.skipParts(s, max(s.Length, 1), depth+1)
	}
}

func (r *skipper) skipTarget(s *shape.Shape, depth int) {
	start := r.at
	if end, ok := r.ends[start]; ok {
		r.at = end
		return
	}
	n, _ := r.count(s, depth)
	r.skipParts(s, n, depth)
	if r.at-start >= worthRemembering {
		if r.ends == nil {
			r.ends = map[int]int{}
		}
		r.ends[start] = r.at
	}
}

func (r *skipper) skipParts(s *shape.Shape, n, depth int) {
	if holdsRaw(s) {
		r.take(uint64(n * s.Element().Least))
		return
	}
	for range n {
		for _, p := range s.Parts {
			r.skip(p.Shape, depth)
		}
	}
}

// holdsRaw reports whether s has elements that are encoded as they lie in memory.
func holdsRaw(s *shape.Shape) bool {
	return s.Kind != shape.Struct && s.Kind != shape.Map && s.Element().Kind.IsRaw()
}
