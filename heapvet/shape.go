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
	loops     []map[*ssa.BasicBlock]bool       // the blocks of each
	blockOf   []*ssa.BasicBlock                // by an instruction's number
	refills   map[*ssa.BasicBlock][]refill
}

func shapeOf(fn *ssa.Function) shape {
	s := shape{
		rank: map[*ssa.BasicBlock]int{}, numbers: map[ssa.Instruction]int{}, definedIn: map[string]*ssa.BasicBlock{},
		live: map[*ssa.BasicBlock]map[ssa.Value]bool{}, defers: map[*ssa.BasicBlock][]*ssa.Defer{},
		refills: map[*ssa.BasicBlock][]refill{},
	}
	s.order = reachable(fn.Blocks[0])
	for i, b := range s.order {
		s.rank[b], s.live[b] = i, map[ssa.Value]bool{}
	}
	s.blockOf = []*ssa.BasicBlock{nil}
	for _, b := range s.order {
		if slices.ContainsFunc(b.Preds, b.Dominates) {
			s.loops = append(s.loops, loopAt(b))
		}
		for _, instr := range b.Instrs {
			s.numbers[instr], s.blockOf = len(s.blockOf), append(s.blockOf, b)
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

// loopAt returns the blocks of the loop that begins at header.
func loopAt(header *ssa.BasicBlock) map[*ssa.BasicBlock]bool {
	body := map[*ssa.BasicBlock]bool{}
	var add func(*ssa.BasicBlock)
	add = func(b *ssa.BasicBlock) {
		if !body[b] && header.Dominates(b) {
			body[b] = true
			for _, before := range b.Preds {
				add(before)
			}
		}
	}
	add(header)
	return body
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
