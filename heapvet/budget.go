package heapvet

import (
	"go/types"
	"slices"

	"golang.org/x/tools/go/ssa"
)

// Most of a program has nothing to do with the heap, and to follow all of its pointers would
// take minutes. So what is *related* to the heap, by its type or by where it came from, is
// followed in full, and the rest only a little way. To reach a limit may hide a mistake.
const (
	maxDepth  = 7   // pointers followed from an input
	maxRounds = 20  // over a function's blocks
	maxRuns   = 12  // over a recursive function
	maxCases  = 8   // states kept apart at a block
	maxUses   = 200 // in a summary, of those that have no event of their own

	maxUnrelatedDepth = 2
	maxUnrelatedRuns  = 2
	maxUnrelatedAtoms = 6  // in a value
	maxUnrelatedCells = 12 // in a snapshot
)

// isRelated reports whether a t can lead to a reference, a slot, a mutator or the like, other
// than through an interface.
func (p *program) isRelated(t types.Type) bool {
	related, known := p.related[t]
	if !known {
		related = p.leadsToHeap(t, map[types.Type]bool{})
		p.related[t] = related
	}
	return related
}

func (p *program) leadsToHeap(t types.Type, seen map[types.Type]bool) bool {
	if related, known := p.related[t]; known || seen[t] {
		return related
	}
	seen[t] = true
	if c := p.classOf(t); c >= heapPointer || isTypeParam(t) || libraryName(t) == "gc.Heap" || libraryName(t) == "gc.Pin" {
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
	return fn != nil && (hasOperand(fn, p.isRelated) || p.touchesRelated(fn.Parent()))
}

func hasOperand(fn *ssa.Function, test func(types.Type) bool) bool {
	for instr := range instructions(fn) {
		if slices.ContainsFunc(instr.Operands(nil), func(v *ssa.Value) bool {
			if *v == nil {
				return false
			}
			_, isRange := (*v).(*ssa.Range) // whose type is of SSA's own
			return !isRange && test((*v).Type())
		}) {
			return true
		}
	}
	return false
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
		return p.Root.Kind == functionRoot || p.Path.isMarker() ||
			slices.ContainsFunc(s.memory[p], func(a atom) bool { return a.related() || a.root().local() && leads[a.root()] })
	}
	for known := -1; known != len(leads); {
		known = len(leads)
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
