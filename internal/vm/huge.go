//go:build (linux || darwin || windows) && (amd64 || arm64 || riscv64 || ppc64le || loong64)

package vm

import (
	"cmp"

	"github.com/heapkit/heapkit/layout"
)

// HugePage returns the size of a transparent huge page, or zero if there are none.
func (h Host) HugePage() layout.Size { return cmp.Or(h.HugePageSize, systemHugePage()) }

// HugePage returns the size of a huge page on the mapping's host.
func (m *Mapping) HugePage() layout.Size { return m.host.HugePage() }

// UseHugePages asks for huge pages in s, where the system has them.
func (m *Mapping) UseHugePages(s layout.Span) { adviseHuge(m.Bytes(m.outward(s)), true) }

// Collapse moves the memory in s into huge pages now, where the system can.
func (m *Mapping) Collapse(s layout.Span) { collapse(m.Bytes(m.outward(s))) }

// LimitHugePages asks for huge pages in s, which may be empty, and forbids them in
// the rest of the mapping. Those that are there already stay.
//
// Linux fills up, in the background, each range of a huge page's size that may have
// one and holds any memory. So memory that is released in smaller pieces stays
// released only outside s.
func (m *Mapping) LimitHugePages(s layout.Span) {
	if s.Size() > 0 {
		s = m.outward(s)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.limited && s == m.huge {
		return
	}
	m.huge, m.limited = s, true
	m.advise(layout.SpanOf(0, m.size))
}

// advise applies the limit to some pages, but for those of a mapped file: there the
// advice would make the kernel read a huge page's worth at each fault.
func (m *Mapping) advise(pages layout.Span) {
	if !m.limited {
		return
	}
	before, _, after := split(pages, m.file)
	for _, part := range []layout.Span{before, after} {
		below, huge, above := split(part, m.huge)
		adviseHuge(m.Bytes(below), false)
		adviseHuge(m.Bytes(huge), true)
		adviseHuge(m.Bytes(above), false)
	}
}

// split returns the parts of s that lie before, in and after middle.
func split(s, middle layout.Span) (before, in, after layout.Span) {
	start := min(max(middle.Start, s.Start), s.End)
	end := min(max(middle.End, start), s.End)
	return layout.Span{Start: s.Start, End: start}, layout.Span{Start: start, End: end}, layout.Span{Start: end, End: s.End}
}
