package engine

import (
	"slices"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/known"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// This file finds the Go memory that a root scanner reports. The collector keeps the references
// in it up to date, so they do not go stale there.

// findScanned finds the fields and variables whose addresses reach a gc.RootVisitor.
func (p *program) findScanned() {
	for _, imported := range p.pass.Pkg.Imports() {
		var fact packageFact
		p.pass.ImportPackageFact(imported, &fact)
		for _, k := range fact.Scanned {
			p.scanned[k] = true
		}
	}
	seen := map[ssa.Value]bool{}
	isVisitor := func(v ssa.Value) bool { return pointsTo(v.Type(), known.RootVisitor) }
	for fn, calls := range p.calls {
		for _, call := range calls {
			if args := call.Common().Args; len(fn.Blocks) == 0 && slices.ContainsFunc(args, isVisitor) {
				p.traceScanned(args[len(args)-1], seen)
			}
		}
	}
	delete(p.scanned, "")
	delete(p.emptied, "")
}

// traceScanned follows a slot's address back to the innermost field or variable that it is part of.
func (p *program) traceScanned(v ssa.Value, seen map[ssa.Value]bool) {
	if v == nil || seen[v] {
		return
	}
	seen[v] = true
	p.scanned[p.holderKey(v)] = true
	var sources []ssa.Value
	switch v := v.(type) {
	case *ssa.Field:
		p.scanned[p.fieldKey(v.X.Type(), v.Field)] = true
	case *ssa.Parameter:
		for _, call := range p.calls[v.Parent()] {
			sources = append(sources, call.Common().Args[slices.Index(v.Parent().Params, v)])
		}
	case *ssa.Call:
		if fn := v.Call.StaticCallee(); fn != nil {
			for instr := range ssaquery.Instructions(ssaquery.Generic(fn)) {
				if ret, ok := instr.(*ssa.Return); ok {
					sources = append(sources, ret.Results...)
				}
			}
		} else {
			sources = v.Call.Args // of a built-in function, such as unsafe.Slice
		}
	case *ssa.Phi:
		sources = v.Edges
	case *ssa.IndexAddr, *ssa.Slice, *ssa.UnOp, *ssa.Convert, *ssa.ChangeType, *ssa.Lookup, *ssa.Extract, *ssa.Next, *ssa.Range:
		sources = append(sources, *v.(ssa.Instruction).Operands(nil)[0])
	}
	for _, source := range sources {
		p.traceScanned(source, seen)
	}
}

// isScanned reports whether the collector keeps what is at p up to date.
func (f *frame) isScanned(p place) bool {
	if p.Root.Kind == stackRoot {
		return false
	}
	return p.Root.Kind == scannedRoot || f.scannedObjects[p.Root] || f.scanned[p.key()]
}

// handToScanner follows a store to memory that is scanned. A reference must be valid
// then, and what a pointer leads to is scanned from then on.
func (f *frame) handToScanner(st *state, a atom, at site) {
	switch to := a.Identity.To; {
	case a.class() != goPointer:
		f.use(value{a}, at)
	case to.Root.symbolic():
		f.record(effect{Kind: scans, Atom: a})
	case to.Root.local() && to.Root.Kind != functionRoot:
		contents := st.contents(to)
		f.scannedObjects[to.Root] = true
		for _, p := range st.places(func(p place) bool { return p.Root == to.Root }) {
			delete(st.memory, p)
		}
		for _, b := range contents {
			if b.class() != mutator {
				f.handToScanner(st, b, at)
			}
		}
	}
}

func (f *frame) someScanned(pointers value) bool {
	return len(pointers.filter(func(a atom) bool { return f.isScanned(a.Identity.To) })) > 0
}
