package golang

// A slice or a string keeps its whole array alive, however little of it it uses. To find those that use little:
//
//  1. List the large arrays that suspects hold.
//  2. Add up, for each, the lengths of the slices and strings that point into it. Any other pointer may use it all.
//  3. Tell of the suspects in which the unused bytes matter.

import (
	"fmt"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/cmd/internal/goheap"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
)

func (m *model) isLargeArray(r layout.Ref) bool {
	const large = 256
	if m.SizeOf(r) < large || !m.Heap.Graph.Klass(r).IsArray() {
		return false
	}
	role := m.role(r)
	return role == goheap.RoleString || role == goheap.RoleProgram || role == goheap.RoleLibrary
}

// isSlight reports whether less of an array is used than append ever leaves, which is a little under half.
func isSlight(used, size layout.Size) bool { return used <= size/4 }

// used returns how many bytes of an array a pointer to it uses.
func (m *model) used(from heapgraph.Step, array layout.Ref) layout.Size {
	o, whole := m.Heap.Object(from.Ref), m.SizeOf(array)
	length := layout.Size(min(m.word(o, from.Slot+wordSize), uint64(whole)))
	switch target := m.fieldAt(from).Target; {
	case length == 0 && m.role(from.Ref) == goheap.RoleFrame: // the compiler may not have kept it
	case target == goheap.TargetString:
		return length
	case target == goheap.TargetSlice:
		return min(length*m.Heap.Graph.Klass(array).Element, whole)
	}
	return whole
}

func (m *model) remarkOnSlack(of func(layout.Ref) *analysis.Suspect) {
	g, used := m.Heap.Graph, map[layout.Ref]layout.Size{}
	large := heapgraph.NewBitset(g.Len())
	for r := range g.All {
		if m.isLargeArray(r) && of(r) != nil {
			used[r] = 0
			large.Add(g.Number(r))
		}
	}
	if len(used) == 0 {
		return
	}
	var from layout.Ref
	note := func(slot layout.Addr, to layout.Ref) {
		if large.Has(g.Number(to)) {
			used[to] += m.used(heapgraph.Step{Ref: from, Slot: slot}, to)
			if !isSlight(used[to], m.SizeOf(to)) {
				large.Remove(g.Number(to))
				delete(used, to)
			}
		}
	}
	for from = range g.All {
		g.Edges(from, note)
	}
	type slack struct {
		arrays      int
		used, bytes layout.Size
	}
	bySuspect := map[*analysis.Suspect]slack{}
	for r, bytes := range used {
		if bytes > 0 || m.hasReferrer(r) {
			s := bySuspect[of(r)]
			bySuspect[of(r)] = slack{s.arrays + 1, s.used + bytes, s.bytes + m.SizeOf(r)}
		}
	}
	for suspect, s := range bySuspect {
		if s.bytes-s.used >= suspect.Bytes/10 {
			suspect.Remarks = append(suspect.Remarks, fmt.Sprintf("small slices or strings hold large arrays: they use %s of %s in %s",
				size(s.used), size(s.bytes), count(s.arrays, "array")))
		}
	}
}

// hasReferrer tells an array that only empty slices point into from one that a root does.
func (m *model) hasReferrer(r layout.Ref) bool {
	_, ok := m.Heap.Referrer(r)
	return ok
}
