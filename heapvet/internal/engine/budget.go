package engine

import (
	"go/types"
	"slices"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/known"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// Most of a program has nothing to do with the heap, and to follow all of its pointers would
// take minutes. So what is *related* to the heap, by its type or by where it came from, is
// followed in full, and the rest only a little way. To reach a limit may hide a mistake.
const (
	maxDepth     = 7   // pointers followed from an input
	maxPath      = 48  // steps, since by way of unsafe a loop can take the address of a part of a part for ever
	maxName      = 64  // terms in the name of a result
	maxIndexName = 8   // and in that of a key which is deleted
	maxRounds    = 20  // over a function's blocks
	maxRuns      = 12  // over a recursive function
	maxCases     = 8   // states kept apart at a block
	maxUses      = 200 // in a summary, of those that have no event of their own

	maxPresumedWaits = 64 // effects in a summary, beyond which no more contracts are added

	maxUnrelatedDepth = 2
	maxUnrelatedRuns  = 2
	maxUnrelatedAtoms = 6  // in a value
	maxUnrelatedCells = 12 // in a snapshot
)

// isRelated reports whether a t can lead to a reference, a slot, a mutator or the like, other
// than through an interface.
func (p *program) isRelated(t types.Type) bool {
	related, cached := p.related[t]
	if !cached {
		related = p.leadsToHeap(t, map[types.Type]bool{})
		p.related[t] = related
	}
	return related
}

func (p *program) leadsToHeap(t types.Type, seen map[types.Type]bool) bool {
	if related, cached := p.related[t]; cached || seen[t] {
		return related
	}
	seen[t] = true
	if c := p.classOf(t); c >= heapPointer || ssaquery.IsTypeParam(t) || known.TypeOf(t) == known.Heap || known.TypeOf(t) == known.Pin {
		return true
	}
	switch u := t.Underlying().(type) {
	case *types.Map:
		return p.leadsToHeap(u.Key(), seen) || p.leadsToHeap(u.Elem(), seen)
	case interface{ Elem() types.Type }:
		return p.leadsToHeap(u.Elem(), seen)
	case *types.Struct:
		for field := range u.Fields() {
			if p.isVisible(field) && p.leadsToHeap(field.Type(), seen) {
				return true
			}
		}
	}
	return false
}

// touchesRelated reports whether fn, or a function that it is a closure of, has an operand
// that is related to the heap.
func (p *program) touchesRelated(fn *ssa.Function) bool {
	return fn != nil && (ssaquery.HasOperand(fn, p.isRelated) || p.touchesRelated(fn.Parent()))
}

func (a atom) related() bool {
	return a.root().Kind == heapRoot || a.class() >= heapPointer || a.root().Kind == functionRoot || a.isTruth()
}

// isFull reports whether v has no room for a.
func (v value) isFull(a atom) bool {
	if len(v) < maxUnrelatedAtoms || a.related() {
		return false
	}
	n := 0
	for _, b := range v {
		if !b.related() && b.Identity.At == a.Identity.At {
			n++
		}
	}
	return n >= maxUnrelatedAtoms
}

// worthKeeping returns the places of a snapshot that hold or lead to something related, and a few of the others.
func (s *state) worthKeeping() []place {
	leads := map[root]bool{}
	matters := func(p place) bool {
		return p.Root.Kind == functionRoot || p.Path.IsMarker() ||
			slices.ContainsFunc(s.memory[p], func(a atom) bool { return a.related() || a.root().local() && leads[a.root()] })
	}
	for before := -1; before != len(leads); {
		before = len(leads)
		for p := range s.memory {
			if matters(p) {
				leads[p.Root] = true
			}
		}
	}
	others := 0
	return slices.DeleteFunc(s.places(func(place) bool { return true }), func(p place) bool {
		if !matters(p) {
			others++
			return others > maxUnrelatedCells
		}
		return false
	})
}
