package engine

import (
	"go/token"
	"go/types"
	"maps"
	"slices"
	"strings"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/known"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// frame is one interpretation of a function.
type frame struct {
	*program
	*summary
	self     *unit
	fn       *ssa.Function
	findings []finding
	ssaquery.Shape
	refills map[*ssa.BasicBlock][]refill // by the header of a loop

	instr   ssa.Instruction // the current one,
	site    int             // its number,
	pos     token.Pos       // and the last position seen
	context context
	nesting int // of the callbacks that are being called

	scannedObjects map[root]bool
	pending        []*pendingState // for each callback
	exits          map[truth]*pendingState
}

// pendingState gathers the states that reach a return or a callback.
type pendingState struct {
	state  *state
	values []value
}

func (p *pendingState) add(st *state, values []value) {
	p.state = p.state.join(st)
	for i, v := range values {
		if i == len(p.values) {
			p.values = append(p.values, nil)
		}
		p.values[i] = p.values[i].join(v...)
	}
}

func newFrame(p *program, u *unit) *frame {
	s := &summary{ID: p.id(u.fn)}
	if object, ok := u.fn.Object().(*types.Func); ok {
		s.Title = known.Title(object)
		if u.fn.Synthetic != "" {
			s.Title = "" // a wrapper, whose callee has the same name
		}
	}
	for param := range u.fn.TypeParams().TypeParams() {
		s.TypeParams = append(s.TypeParams, param.Obj().Name())
	}
	s.HasMutator = ssaquery.HasOperand(u.fn, isMutator)
	return &frame{
		program: p, summary: s, self: u, fn: u.fn, Shape: ssaquery.ShapeOf(u.fn),
		refills: map[*ssa.BasicBlock][]refill{}, scannedObjects: map[root]bool{},
	}
}

// cases keeps apart the states in which the booleans that are still to be tested differ,
// so that "if moved { p = fetch() }" is seen to cover just the paths that need it.
type cases map[string]*state

// add reports whether st was news.
func (c cases) add(st *state) bool {
	var decided []string
	for v, atoms := range st.values {
		if t := atoms.truth(); t != unknown {
			decided = append(decided, v.Name()+string('0'+rune(t)))
		}
	}
	slices.Sort(decided)
	id := strings.Join(decided, " ")
	if c[id] == nil && len(c) >= maxCases {
		for v, atoms := range st.values {
			st.set(v, atoms.withoutTruth())
		}
		id = ""
	}
	if c[id] != nil && c[id].covers(st) {
		return false
	}
	c[id] = c[id].join(st)
	return true
}

// interpret runs the blocks in order until no loop brings anything new. What the last
// round finds is what counts.
func (f *frame) interpret() {
	loops, popping := map[*ssa.BasicBlock]cases{}, map[*ssa.BasicBlock]bool{}
	for round, again := 0, true; again && round < maxRounds; round++ {
		f.findings, f.Effects, f.exits, again = nil, nil, map[truth]*pendingState{}, false
		ahead := map[*ssa.BasicBlock]cases{f.fn.Blocks[0]: {"": f.entryState()}}
		for _, b := range f.Order {
			in := ahead[b]
			for _, id := range slices.Sorted(maps.Keys(loops[b])) {
				if in != nil {
					in.add(loops[b][id].clone())
				}
			}
			for _, id := range slices.Sorted(maps.Keys(in)) {
				f.runBlock(b, 0, in[id], func(to *ssa.BasicBlock, st *state) {
					edges, back := ahead, f.Rank[to] <= f.Rank[b]
					if back {
						edges = loops
					}
					if edges[to] == nil {
						edges[to] = cases{}
					}
					again = edges[to].add(st) && back || again
				})
			}
		}
		forgetUndrained(loops, popping)
	}
	f.finish()
}

func (f *frame) entryState() *state {
	st := f.newState()
	for i, param := range f.fn.Params {
		from := f.siteAt(param.Pos(), "the parameter "+param.Name())
		if ssaquery.IsLoopBody(f.fn) {
			from = site{} // its parameters have no names, and the iterator is the better origin
		}
		st.set(param, symbol(place{Root: root{Kind: inputRoot, Number: i}}, from, f.leaves(param.Type())...))
	}
	for _, v := range f.fn.FreeVars {
		leaves := []leaf{{class: goPointer}}
		if f.fn.Parent() == nil {
			leaves = f.leaves(v.Type()) // the receiver of a method value
		}
		st.set(v, symbol(f.ownClosure().plus(f.captureKey(v).Path()), site{}, leaves...))
	}
	return st
}

func (f *frame) ownClosure() place { return place{ownClosure, indirection} }

func (f *frame) finish() {
	for i, c := range f.pending {
		f.Callbacks[i].State = f.snapshot(c.state, c.values)
	}
	f.joinErrorExits()
	for _, result := range []truth{unknown, isTrue, isFalse} {
		if exit := f.exits[result]; exit != nil {
			s := f.snapshot(exit.state, exit.values)
			s.Result = result
			f.Exits = append(f.Exits, s)
		}
	}
	for i, e := range f.Events {
		f.Events[i].Subject, f.Events[i].Key = f.exportName(e.Subject), f.exportName(e.Key)
	}
	var names []access.Name
	for instr := range ssaquery.Instructions(f.fn) {
		if ret, ok := instr.(*ssa.Return); ok && len(ret.Results) > 0 {
			if _, constant := ret.Results[0].(*ssa.Const); !constant {
				names = append(names, f.exportName(f.nameOf(ret.Results[0])))
			}
		}
	}
	names = slices.Compact(names)
	if len(names) == 1 && names[0].Size() < maxName {
		f.ResultName = names[0]
	}
}

// runBlock runs b from its instruction i on, and passes each state that leaves it to next.
func (f *frame) runBlock(b *ssa.BasicBlock, i int, st *state, next func(*ssa.BasicBlock, *state)) {
	for ; i < len(b.Instrs); i++ {
		f.enter(b.Instrs[i])
		switch instr := f.instr.(type) {
		case *ssa.Call:
			outcomes := f.call(st, instr)
			if len(outcomes) > 1 && !decidesBlock(instr) {
				outcomes = []outcome{merge(outcomes)}
			}
			for _, o := range outcomes {
				f.enter(instr)
				o.state.set(instr, f.resultValue(instr, o))
				f.runBlock(b, i+1, o.state, next)
			}
			return
		case *ssa.RunDefers:
			st = f.runDefers(st, b)
		case *ssa.Jump:
			next(b.Succs[0], f.cross(st, b, b.Succs[0]))
		case *ssa.If:
			for side, to := range b.Succs {
				if decided := f.eval(st, instr.Cond).truth(); decided != truthOf(side != 0) {
					taken := st.clone()
					f.assume(taken, instr.Cond, side == 0)
					next(to, f.cross(taken, b, to))
				}
			}
		default:
			f.step(st)
		}
	}
}

func (f *frame) enter(instr ssa.Instruction) {
	f.instr, f.site = instr, f.Numbers[instr]
	if instr.Pos().IsValid() {
		f.pos = instr.Pos()
	}
}

// decidesBlock reports whether it pays to follow a call's two results apart: no later call
// in the block may split the states again.
func decidesBlock(call *ssa.Call) bool {
	instrs := call.Block().Instrs
	return !slices.ContainsFunc(instrs[slices.Index(instrs, ssa.Instruction(call))+1:], func(instr ssa.Instruction) bool {
		later, ok := instr.(*ssa.Call)
		return ok && (ssaquery.EndsInBool(later.Call.Signature()) || ssaquery.EndsInError(later.Call.Signature()) && ssaquery.IsError(call.Type()))
	})
}

// cross takes st along an edge.
func (f *frame) cross(st *state, from, to *ssa.BasicBlock) *state {
	phis := map[ssa.Value]value{}
	for _, instr := range to.Instrs {
		if phi, ok := instr.(*ssa.Phi); ok {
			phis[phi] = f.eval(st, phi.Edges[slices.Index(to.Preds, from)])
		}
	}
	for phi, v := range phis {
		st.set(phi, v)
	}
	for _, body := range f.Loops {
		if body[from] && !body[to] {
			f.drain(st, func(site int) bool { return body[f.BlockOf[site]] })
		}
	}
	if to.Dominates(from) {
		f.forgetOwners(st, to)
	} else {
		f.emptyRefilled(st, to)
	}
	maps.DeleteFunc(st.values, func(v ssa.Value, _ value) bool { return !f.Live[to][v] })
	st.sweep()
	return st
}

// forgetOwners drops the names that will mean another container in a loop's next turn.
func (f *frame) forgetOwners(st *state, header *ssa.BasicBlock) {
	inLoop := func(r access.Register) bool { return f.DefinedIn[r] != nil && header.Dominates(f.DefinedIn[r]) }
	st.forgetNames(func(n access.Name) bool { return n.MentionsLocal(f.ID, inLoop) })
}

func (f *frame) runDefers(st *state, b *ssa.BasicBlock) *state {
	for _, d := range slices.Backward(f.Defers[b]) {
		f.enter(d)
		if outcomes := f.call(st.clone(), d); len(outcomes) > 0 {
			st = merge(outcomes).state
		}
	}
	return st
}
