package engine

import (
	"go/token"
	"go/types"
	"maps"
	"slices"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// Go's slices and maps are objects whose elements are not told apart, but for those at
// constant indexes. A stale element would stay for ever, so the usual ways to be rid of
// one are recognised: to cut the slice to nothing, to pop it in a loop, and to refill it.

// newCollection returns a new slice or map.
func (f *frame) newCollection(st *state, contents value) value {
	return f.newObject(st, root{Kind: objectRoot, Variable: access.Key("@" + f.where(f.pos))}, contents)
}

func indexStep(index ssa.Value) access.Path {
	if c, ok := index.(*ssa.Const); ok && c.Value != nil {
		return access.ElementAt(constantText(c))
	}
	return access.ElementBy(access.Register(index.Name()))
}

// useKeys checks the keys of a map that is searched: a stale one would be taken for another object.
func (f *frame) useKeys(st *state, m ssa.Value) {
	if t, ok := ssaquery.CoreType(m.Type()).(*types.Map); ok {
		if keys := f.loadType(st, f.eval(st, m).offset(mapKeys), t.Key()); len(keys) > 0 {
			f.use(keys, f.hereAs("a key of "+f.text(m)))
		}
	}
}

func (f *frame) slice(st *state, v *ssa.Slice) value {
	sliced := f.eval(st, v.X)
	if ssaquery.IsString(v.Type()) || ssaquery.Target(v.Type()) == nil || len(f.leaves(ssaquery.Target(v.Type()))) == 0 || f.someScanned(sliced) {
		return sliced
	}
	if ssaquery.IsZero(v.High) && f.classOf(v.Type()) == goPointer {
		return f.newCollection(st, nil)
	}
	end, _ := v.High.(*ssa.BinOp)
	if _, front := v.Low.(*ssa.Const); end != nil && end.Op == token.SUB || front && v.High == nil && ssaquery.IsReassigned(v) {
		f.pop(st, sliced)
	}
	return sliced
}

// pop notes that the current instruction takes an element out of a stack or queue.
func (f *frame) pop(st *state, collection value) {
	f.add(st, collection.offset(access.Popped.Path()), pointerTo(place{Root: root{Kind: unknownRoot, Site: f.site}}))
}

// drain empties the stacks and queues that were popped by an instruction that passes a test.
func (f *frame) drain(st *state, test func(site int) bool) {
	for _, p := range st.places(func(p place) bool { return p.Path.Has(access.Popped) }) {
		if len(st.memory[p].filter(func(a atom) bool { return test(a.root().Site) })) > 0 {
			st.erase(place{p.Root, p.Path.BeforeLast(access.Popped)})
		}
	}
}

// forgetUndrained follows a round in which a loop was first seen to pop. That loop was left with
// its stack still full, so what the other loops were then given is wrong, and is dropped.
func forgetUndrained(loops map[*ssa.BasicBlock]cases, popping map[*ssa.BasicBlock]bool) {
	before := len(popping)
	for header, states := range loops {
		for _, st := range states {
			if len(st.places(func(p place) bool { return p.Path.Has(access.Popped) })) > 0 {
				popping[header] = true
			}
		}
	}
	if len(popping) > before {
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
		for _, a := range f.loadType(st, slice.offset(anyElement), ssaquery.Target(r.slice.Type())) {
			if a.root().local() || a.root().symbolic() {
				st.erase(a.Identity.To)
			}
		}
	}
}

// refilledBy returns the slices that the loop at header assigns, element by element and
// without reading them first. What they held before the loop is taken to be gone.
func (f *frame) refilledBy(header *ssa.BasicBlock) []refill {
	refilled, cached := f.refills[header]
	latch := slices.IndexFunc(header.Preds, header.Dominates)
	if cached || latch < 0 {
		return refilled
	}
	read := map[access.Name]bool{}
	for _, b := range f.Order {
		if !header.Dominates(b) || !b.Dominates(header.Preds[latch]) {
			continue
		}
		for _, instr := range b.Instrs {
			if load, ok := instr.(*ssa.UnOp); ok && ssaquery.IsUsed(load) {
				if element := ssaquery.ElementOf(load.X); element != nil && load.X == element {
					read[f.nameOf(element.X)] = true
				}
			} else if store, ok := instr.(*ssa.Store); ok && len(f.leaves(store.Val.Type())) > 0 {
				if element := ssaquery.ElementOf(store.Addr); element != nil && ssaquery.CountsIn(element.Index, header) && !read[f.nameOf(element.X)] {
					refilled = append(refilled, refill{slice: element.X})
				} else if pointer, ok := store.Addr.(*ssa.UnOp); ok {
					if element, ok := pointer.X.(*ssa.IndexAddr); ok && ssaquery.CountsIn(element.Index, header) && ssaquery.IsCollection(element.X.Type()) {
						refilled = append(refilled, refill{element.X, true})
					}
				}
			}
		}
	}
	f.refills[header] = refilled
	return refilled
}

// peek evaluates a variable or field before the instructions that read it have run.
func (f *frame) peek(st *state, v ssa.Value) value {
	if st.values[v] == nil {
		switch v := v.(type) {
		case *ssa.FieldAddr:
			return f.peek(st, v.X).offset(f.fieldKey(v.X.Type(), v.Field).Path())
		case *ssa.UnOp:
			return f.loadType(st, f.peek(st, v.X), v.Type())
		}
	}
	return f.eval(st, v)
}
