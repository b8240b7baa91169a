package heapvet

import (
	"go/token"
	"go/types"
	"maps"
	"slices"
	"strings"

	"golang.org/x/tools/go/ssa"
)

// Go's slices and maps are objects whose elements are not told apart, but for those at
// constant indexes. A stale element would stay for ever, so the usual ways to be rid of
// one are recognised: to cut the slice to nothing, to pop it in a loop, and to refill it.

// newCollection returns a new slice or map.
func (f *frame) newCollection(st *state, contents value) value {
	return f.newObject(st, objectRoot, "@"+f.where(f.pos), contents)
}

func (f *frame) someScanned(pointers value) bool {
	return len(pointers.filter(func(a atom) bool { return f.isScanned(a.Identity.To) })) > 0
}

func indexStep(index ssa.Value) path {
	if c, ok := index.(*ssa.Const); ok && c.Value != nil {
		return path("/[" + strings.ReplaceAll(c.Value.ExactString(), "/", `\`) + "]")
	}
	return variableIndex + path(strings.ReplaceAll(index.Name(), "/", `\`)) + "]"
}

// useKeys checks the keys of a map that is searched: a stale one would be taken for another object.
func (f *frame) useKeys(st *state, m ssa.Value) {
	if t, ok := coreType(m.Type()).(*types.Map); ok {
		if keys := f.loadType(st, f.eval(st, m).offset(mapKeys), t.Key()); len(keys) > 0 {
			f.use(keys, f.hereAs("a key of "+f.text(m)))
		}
	}
}

func (f *frame) slice(st *state, v *ssa.Slice) value {
	sliced := f.eval(st, v.X)
	if isString(v.Type()) || target(v.Type()) == nil || len(f.leaves(target(v.Type()))) == 0 || f.someScanned(sliced) {
		return sliced
	}
	if isZero(v.High) && f.classOf(v.Type()) == goPointer {
		return f.newCollection(st, nil)
	}
	end, _ := v.High.(*ssa.BinOp)
	if _, front := v.Low.(*ssa.Const); end != nil && end.Op == token.SUB || front && v.High == nil && isReassigned(v) {
		f.pop(st, sliced)
	}
	return sliced
}

// pop notes that the current instruction takes an element out of a stack or queue.
func (f *frame) pop(st *state, collection value) {
	f.add(st, collection.offset(poppedStep), pointerTo(place{Root: root{Kind: unknownRoot, Site: f.site}}))
}

// isReassigned reports whether a slice may take the place of the one that it was cut from.
func isReassigned(v *ssa.Slice) bool {
	for _, user := range users(v) {
		switch user.(type) {
		case *ssa.Phi, *ssa.Store:
			return true
		}
	}
	return false
}

// drain empties the stacks and queues that were popped by an instruction that passes a test.
func (f *frame) drain(st *state, test func(site int) bool) {
	for _, p := range st.places(func(p place) bool { return p.Path.has(poppedStep) }) {
		if len(st.memory[p].filter(func(a atom) bool { return test(a.root().Site) })) > 0 {
			st.erase(place{p.Root, p.Path.without(poppedStep)})
		}
	}
}

// forgetUndrained follows a round in which a loop was first seen to pop. That loop was left with
// its stack still full, so what the other loops were then given is wrong, and is dropped.
func forgetUndrained(loops map[*ssa.BasicBlock]cases, popping map[*ssa.BasicBlock]bool) {
	known := len(popping)
	for header, states := range loops {
		for _, st := range states {
			if len(st.places(func(p place) bool { return p.Path.has(poppedStep) })) > 0 {
				popping[header] = true
			}
		}
	}
	if len(popping) > known {
		maps.DeleteFunc(loops, func(header *ssa.BasicBlock, _ cases) bool { return !popping[header] })
	}
}

// refill is a slice whose elements a loop assigns, or assigns through if they are pointers.
type refill struct {
	slice   ssa.Value
	through bool
}

// emptyRefilled empties what the loop at header is about to refill.
func (f *frame) emptyRefilled(st *state, header *ssa.BasicBlock) {
	for _, r := range f.refilledBy(header) {
		slice := f.peek(st, r.slice)
		if !r.through {
			f.store(st, slice, nil)
			continue
		}
		for _, a := range f.loadType(st, slice.offset(anyElement), target(r.slice.Type())) {
			if a.root().local() || a.root().symbolic() {
				st.erase(a.Identity.To)
			}
		}
	}
}

// refilledBy returns the slices that the loop at header assigns, element by element and
// without reading them first. What they held before the loop is taken to be gone.
func (f *frame) refilledBy(header *ssa.BasicBlock) []refill {
	refilled, known := f.refills[header]
	latch := slices.IndexFunc(header.Preds, header.Dominates)
	if known || latch < 0 {
		return refilled
	}
	read := map[name]bool{}
	for _, b := range f.order {
		if !header.Dominates(b) || !b.Dominates(header.Preds[latch]) {
			continue
		}
		for _, instr := range b.Instrs {
			if load, ok := instr.(*ssa.UnOp); ok && isUsed(load) {
				if element := elementOf(load.X); element != nil && load.X == element {
					read[f.nameOf(element.X)] = true
				}
			} else if store, ok := instr.(*ssa.Store); ok && len(f.leaves(store.Val.Type())) > 0 {
				if element := elementOf(store.Addr); element != nil && countsIn(element.Index, header) && !read[f.nameOf(element.X)] {
					refilled = append(refilled, refill{slice: element.X})
				} else if pointer, ok := store.Addr.(*ssa.UnOp); ok {
					if element, ok := pointer.X.(*ssa.IndexAddr); ok && countsIn(element.Index, header) && isCollection(element.X.Type()) {
						refilled = append(refilled, refill{element.X, true})
					}
				}
			}
		}
	}
	f.refills[header] = refilled
	return refilled
}

// elementOf returns the element that an address is of or in, or nil.
func elementOf(address ssa.Value) *ssa.IndexAddr {
	if field, ok := address.(*ssa.FieldAddr); ok {
		return elementOf(field.X)
	}
	element, _ := address.(*ssa.IndexAddr)
	return element
}

// countsIn reports whether v is the variable of the loop at header.
func countsIn(v ssa.Value, header *ssa.BasicBlock) bool {
	if sum, ok := v.(*ssa.BinOp); ok {
		v = sum.X
	}
	phi, ok := v.(*ssa.Phi)
	return ok && phi.Block() == header
}

// peek evaluates a variable or field before the instructions that read it have run.
func (f *frame) peek(st *state, v ssa.Value) value {
	if st.values[v] == nil {
		switch v := v.(type) {
		case *ssa.FieldAddr:
			return f.peek(st, v.X).offset(f.fieldKey(v.X.Type(), v.Field).step())
		case *ssa.UnOp:
			return f.loadType(st, f.peek(st, v.X), v.Type())
		}
	}
	return f.eval(st, v)
}
