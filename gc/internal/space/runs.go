package space

import (
	"iter"
	"slices"
	"sort"

	"github.com/heapkit/heapkit/layout"
)

// Runs are ranges of addresses that are sorted and do not touch.
type Runs []layout.Span

// With appends a range that starts no earlier than the last one did.
func (rs Runs) With(s layout.Span) Runs {
	if n := len(rs); n > 0 && rs[n-1].End >= s.Start {
		rs[n-1].End = s.End
		return rs
	}
	return append(rs, s)
}

// From returns the runs that end after a.
func (rs Runs) From(a layout.Addr) Runs {
	return rs[sort.Search(len(rs), func(i int) bool { return rs[i].End > a }):]
}

// Within returns the runs that overlap s.
func (rs Runs) Within(s layout.Span) Runs {
	rs = rs.From(s.Start)
	return rs[:sort.Search(len(rs), func(i int) bool { return rs[i].Start >= s.End })]
}

// Contains reports whether a lies in a run.
func (rs Runs) Contains(a layout.Addr) bool {
	rs = rs.From(a)
	return len(rs) > 0 && rs[0].Start <= a
}

// Size returns the runs' total size.
func (rs Runs) Size() (size layout.Size) {
	for _, run := range rs {
		size += run.Size()
	}
	return size
}

// Gaps yields the parts of s that lie in no run.
func (rs Runs) Gaps(s layout.Span) iter.Seq[layout.Span] {
	return func(yield func(layout.Span) bool) {
		for _, run := range rs.Within(s) {
			if s.Start < run.Start && !yield(layout.Span{Start: s.Start, End: run.Start}) {
				return
			}
			s.Start = run.End
		}
		if s.Start < s.End {
			yield(s)
		}
	}
}

// firstGap returns the lowest gap in s that holds size bytes.
func (rs Runs) firstGap(s layout.Span, size layout.Size) (layout.Span, bool) {
	for gap := range rs.Gaps(s) {
		if gap.Size() >= size {
			return gap, true
		}
	}
	return layout.Span{}, false
}

// lastGap returns the highest gap in s that holds size bytes.
func (rs Runs) lastGap(s layout.Span, size layout.Size) (layout.Span, bool) {
	for _, run := range slices.Backward(rs.Within(s)) {
		if run.End.Add(size) <= s.End {
			return layout.Span{Start: run.End, End: s.End}, true
		}
		s.End = run.Start
	}
	return s, s.Start.Add(size) <= s.End
}

// Boundary returns the first address from a on that cuts no run in two.
func (rs Runs) Boundary(a layout.Addr) layout.Addr {
	if rs = rs.From(a); len(rs) > 0 && rs[0].Start < a {
		return rs[0].End
	}
	return a
}
