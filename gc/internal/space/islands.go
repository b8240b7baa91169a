package space

import (
	"iter"
	"slices"
	"sort"

	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/layout"
)

// Islands are runs of objects that stayed behind when their neighbours moved,
// because they were pinned or there was no room for a copy. They are sorted and
// do not touch. Bump allocation hops over them.
type Islands []layout.Span

// IslandsOf returns the islands that the given objects form. It sorts them, and
// clears their pin bits: the evacuator trusts those, and a loaded heap may have any.
func IslandsOf(o *oop.Objects, objects []layout.Ref) (islands Islands) {
	slices.Sort(objects)
	for _, r := range objects {
		m := o.Mark(r.Addr())
		*m = m.WithPinned(false)
		islands = islands.With(o.Extent(r.Addr()))
	}
	return islands
}

// With appends an object that starts no earlier than the last one did.
func (is Islands) With(object layout.Span) Islands {
	if n := len(is); n > 0 && is[n-1].End >= object.Start {
		is[n-1].End = object.End
		return is
	}
	return append(is, object)
}

// From returns the islands that end after a.
func (is Islands) From(a layout.Addr) Islands {
	return is[sort.Search(len(is), func(i int) bool { return is[i].End > a }):]
}

// Within returns the islands that overlap s.
func (is Islands) Within(s layout.Span) Islands {
	is = is.From(s.Start)
	return is[:sort.Search(len(is), func(i int) bool { return is[i].Start >= s.End })]
}

// Contains reports whether a lies on an island.
func (is Islands) Contains(a layout.Addr) bool {
	is = is.From(a)
	return len(is) > 0 && is[0].Start <= a
}

// Size returns the islands' total size.
func (is Islands) Size() (size layout.Size) {
	for _, island := range is {
		size += island.Size()
	}
	return size
}

// Gaps yields the parts of s that lie on no island.
func (is Islands) Gaps(s layout.Span) iter.Seq[layout.Span] {
	return func(yield func(layout.Span) bool) {
		for _, island := range is.Within(s) {
			if s.Start < island.Start && !yield(layout.Span{Start: s.Start, End: island.Start}) {
				return
			}
			s.Start = island.End
		}
		if s.Start < s.End {
			yield(s)
		}
	}
}

// FirstGap returns the lowest gap in s that holds size bytes.
func (is Islands) FirstGap(s layout.Span, size layout.Size) (layout.Span, bool) {
	for gap := range is.Gaps(s) {
		if gap.Size() >= size {
			return gap, true
		}
	}
	return layout.Span{}, false
}

// lastGap returns the highest gap in s that holds size bytes.
func (is Islands) lastGap(s layout.Span, size layout.Size) (layout.Span, bool) {
	for _, island := range slices.Backward(is.Within(s)) {
		if island.End.Add(size) <= s.End {
			return layout.Span{Start: island.End, End: s.End}, true
		}
		s.End = island.Start
	}
	return s, s.Start.Add(size) <= s.End
}

// Shore returns the first address from a on that cuts no island in two.
func (is Islands) Shore(a layout.Addr) layout.Addr {
	if is = is.From(a); len(is) > 0 && is[0].Start < a {
		return is[0].End
	}
	return a
}
