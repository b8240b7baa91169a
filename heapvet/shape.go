package heapvet

import (
	"go/constant"
	"slices"

	"golang.org/x/tools/go/ssa"
)

// shape is what the interpreter needs of a function's control flow.
type shape struct {
	order     []*ssa.BasicBlock // reverse postorder
	rank      map[*ssa.BasicBlock]int
	numbers   map[ssa.Instruction]int
	definedIn map[string]*ssa.BasicBlock // by a value's name
	live      map[*ssa.BasicBlock]map[ssa.Value]bool
	defers    map[*ssa.BasicBlock][]*ssa.Defer // that may have run by the end of a block
	refills   map[*ssa.BasicBlock][]ssa.Value
}

func shapeOf(fn *ssa.Function) shape {
	s := shape{
		rank: map[*ssa.BasicBlock]int{}, numbers: map[ssa.Instruction]int{}, definedIn: map[string]*ssa.BasicBlock{},
		live: map[*ssa.BasicBlock]map[ssa.Value]bool{}, defers: map[*ssa.BasicBlock][]*ssa.Defer{},
		refills: map[*ssa.BasicBlock][]ssa.Value{},
	}
	s.order = reachable(fn.Blocks[0])
	for i, b := range s.order {
		s.rank[b], s.live[b] = i, map[ssa.Value]bool{}
	}
	for _, b := range s.order {
		for _, instr := range b.Instrs {
			s.numbers[instr] = len(s.numbers) + 1
			if v, ok := instr.(ssa.Value); ok {
				s.definedIn[v.Name()] = b
			}
			s.noteUses(instr)
		}
	}
	return s
}

// reachable returns the blocks that can follow from, in reverse postorder.
func reachable(from *ssa.BasicBlock) (order []*ssa.BasicBlock) {
	seen := map[*ssa.BasicBlock]bool{}
	var visit func(*ssa.BasicBlock)
	visit = func(b *ssa.BasicBlock) {
		if !seen[b] {
			seen[b] = true
			for _, next := range slices.Backward(b.Succs) {
				visit(next)
			}
			order = append(order, b)
		}
	}
	visit(from)
	slices.Reverse(order)
	return order
}

func (s *shape) noteUses(instr ssa.Instruction) {
	users := []*ssa.BasicBlock{instr.Block()}
	switch instr := instr.(type) {
	case *ssa.DebugRef:
		return
	case *ssa.Phi:
		for i, v := range instr.Edges {
			s.markLive(v, instr.Block().Preds[i])
		}
		return
	case *ssa.Defer:
		users = reachable(instr.Block())
		for _, b := range users {
			s.defers[b] = append(s.defers[b], instr)
		}
	}
	for _, v := range instr.Operands(nil) {
		for _, b := range users {
			s.markLive(*v, b)
		}
	}
}

// markLive makes v live from its definition to b. A phi counts as live in its own block.
func (s *shape) markLive(v ssa.Value, b *ssa.BasicBlock) {
	if v == nil || v.Parent() == nil || s.live[b] == nil || s.live[b][v] {
		return
	}
	if instr, ok := v.(ssa.Instruction); ok && instr.Block() == b {
		_, s.live[b][v] = v.(*ssa.Phi)
		return
	}
	s.live[b][v] = true
	for _, before := range b.Preds {
		s.markLive(v, before)
	}
}

// refilledBy returns the slices that the loop at header assigns, element by element and
// without reading them first. What they held before the loop is taken to be gone.
func (f *frame) refilledBy(header *ssa.BasicBlock) []ssa.Value {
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
					refilled = append(refilled, element.X)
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

// users returns the instructions that use v.
func users(v ssa.Value) []ssa.Instruction {
	return slices.DeleteFunc(slices.Clone(*v.Referrers()), func(instr ssa.Instruction) bool {
		_, debug := instr.(*ssa.DebugRef)
		return debug
	})
}

func isUsed(v ssa.Value) bool { return len(users(v)) > 0 }

func isZero(v ssa.Value) bool {
	c, ok := v.(*ssa.Const)
	return ok && (c.Value == nil || c.Value.Kind() == constant.Int && constant.Sign(c.Value) == 0)
}

// precedes reports whether a has run whenever b does. In a closure, that is taken to hold
// of all that the functions round it do.
func precedes(a, b ssa.Instruction) bool {
	for fn := b.Parent().Parent(); fn != nil; fn = fn.Parent() {
		if fn == a.Parent() {
			return a.Pos() < b.Pos()
		}
	}
	if a.Block() == b.Block() {
		return slices.Index(a.Block().Instrs, a) < slices.Index(a.Block().Instrs, b)
	}
	return a.Parent() == b.Parent() && a.Block().Dominates(b.Block())
}
