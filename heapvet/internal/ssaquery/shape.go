// Package ssaquery answers questions about SSA form and Go's types. It knows nothing of the heap.
package ssaquery

import (
	"slices"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/access"
)

// Shape is what the interpreter needs of a function's control flow.
type Shape struct {
	Order     []*ssa.BasicBlock // reverse postorder
	Rank      map[*ssa.BasicBlock]int
	Numbers   map[ssa.Instruction]int
	DefinedIn map[access.Register]*ssa.BasicBlock
	Live      map[*ssa.BasicBlock]map[ssa.Value]bool
	Defers    map[*ssa.BasicBlock][]*ssa.Defer // that may have run by the end of a block
	Loops     []map[*ssa.BasicBlock]bool       // the blocks of each
	BlockOf   []*ssa.BasicBlock                // by an instruction's number
}

// ShapeOf works out the shape of fn, which must have a body.
func ShapeOf(fn *ssa.Function) Shape {
	s := Shape{
		Rank: map[*ssa.BasicBlock]int{}, Numbers: map[ssa.Instruction]int{}, DefinedIn: map[access.Register]*ssa.BasicBlock{},
		Live: map[*ssa.BasicBlock]map[ssa.Value]bool{}, Defers: map[*ssa.BasicBlock][]*ssa.Defer{},
	}
	s.Order = reachable(fn.Blocks[0])
	for i, b := range s.Order {
		s.Rank[b], s.Live[b] = i, map[ssa.Value]bool{}
	}
	s.BlockOf = []*ssa.BasicBlock{nil}
	for _, b := range s.Order {
		if slices.ContainsFunc(b.Preds, b.Dominates) {
			s.Loops = append(s.Loops, LoopAt(b))
		}
		for _, instr := range b.Instrs {
			s.Numbers[instr], s.BlockOf = len(s.BlockOf), append(s.BlockOf, b)
			if v, ok := instr.(ssa.Value); ok {
				s.DefinedIn[access.Register(v.Name())] = b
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

// LoopAt returns the blocks of the loop that begins at header.
func LoopAt(header *ssa.BasicBlock) map[*ssa.BasicBlock]bool {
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

func (s *Shape) noteUses(instr ssa.Instruction) {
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
			s.Defers[b] = append(s.Defers[b], instr)
		}
	}
	for _, v := range instr.Operands(nil) {
		for _, b := range users {
			s.markLive(*v, b)
		}
	}
}

// markLive makes v live from its definition to b. A phi counts as live in its own block.
func (s *Shape) markLive(v ssa.Value, b *ssa.BasicBlock) {
	if v == nil || v.Parent() == nil || s.Live[b] == nil || s.Live[b][v] {
		return
	}
	if instr, ok := v.(ssa.Instruction); ok && instr.Block() == b {
		_, s.Live[b][v] = v.(*ssa.Phi)
		return
	}
	s.Live[b][v] = true
	for _, before := range b.Preds {
		s.markLive(v, before)
	}
}
