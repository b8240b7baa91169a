package heapvet

import (
	"go/types"
	"slices"

	"golang.org/x/tools/go/ssa"
)

// wait checks something that may block, such as taking the given lock.
func (f *frame) wait(what string, lock value) {
	e := effect{Kind: waitsFor, At: f.here(nil), Cause: &event{Chain: []string{what}}}
	if len(lock) > 0 {
		e.Atom = lock.renewed()[0]
	}
	f.waitAt(e)
}

func (f *frame) waitAt(e effect) {
	switch {
	case f.context == outsideDo:
	case f.context == insideDo || f.takesMutator():
		f.findings = append(f.findings, f.waitFinding(e))
	case f.HasMutator || f.Title == "" || !slices.ContainsFunc(f.Effects, func(d effect) bool { return d.Kind == waitsFor && d.Atom.Identity == e.Atom.Identity }):
		f.record(e)
	}
}

// usesConnection reports whether a function that reads or writes is given a net.Conn.
func usesConnection(fn *ssa.Function, c invocation) bool {
	return transfers[title(fn)] && slices.ContainsFunc(c.operands, func(v ssa.Value) bool {
		return types.TypeString(unboxed(v).Type(), nil) == "net.Conn"
	})
}

// checkOption calls a function that is stored in gc.Options as the heap will.
func (f *frame) checkOption(st *state, s *ssa.Store) {
	field, ok := s.Addr.(*ssa.FieldAddr)
	if !ok || !pointsTo(field.X.Type(), "gc.Options") || functionOf(s.Val) == nil {
		return
	}
	if runInsideDo[target(field.X.Type()).Underlying().(*types.Struct).Field(field.Field).Name()] {
		f.within(insideDo, func() { f.callValue(st.clone(), invocation{closure: f.eval(st, s.Val)}) })
	}
}

// isReply reports whether a channel is the field of a request, which always has a buffer for its answer.
func (f *frame) isReply(channel ssa.Value) bool {
	stored := f.private[f.sourceKey(channel)]
	return len(stored) > 0 && f.sent[target(channel.(*ssa.UnOp).X.(*ssa.FieldAddr).X.Type())] &&
		!slices.ContainsFunc(stored, func(v ssa.Value) bool { return f.buffered(v) == nil })
}

// buffered returns the instruction that made a channel, if that is in sight and gave it a buffer.
func (f *frame) buffered(channel ssa.Value) *ssa.MakeChan {
	if directed, ok := channel.(*ssa.ChangeType); ok {
		channel = directed.X
	}
	if load, ok := channel.(*ssa.UnOp); ok && len(f.assigned[f.variable(load.X)]) == 1 {
		channel = f.assigned[f.variable(load.X)][0]
	}
	if made, ok := channel.(*ssa.MakeChan); ok && !isZero(made.Size) {
		return made
	}
	return nil
}

// hasBuffer reports whether the channel of a send was made with room for it.
// A capacity that is computed is taken to count the sends, unless the channel is a semaphore.
func (f *frame) hasBuffer(send *ssa.Send) bool {
	made := f.buffered(send.Chan)
	if made == nil {
		return f.isReply(send.Chan)
	}
	size, fixed := made.Size.(*ssa.Const)
	if types.Identical(send.X.Type(), types.NewStruct(nil, nil)) && (!fixed || size.Int64() > 1) {
		return false
	}
	return !fixed || !f.repeats(send, made)
}

// repeats reports whether one goroutine may run instr many times for each time that made runs.
func (f *frame) repeats(instr, made ssa.Instruction) bool {
	for header := instr.Block(); header != nil; header = header.Idom() {
		if slices.ContainsFunc(header.Preds, header.Dominates) {
			if body := loopAt(header); body[instr.Block()] && !body[made.Block()] {
				return true
			}
		}
	}
	fn := instr.Parent()
	if fn == made.Parent() || len(f.closures[fn]) == 0 {
		return false
	}
	closure := f.closures[fn][0]
	for _, user := range users(closure) {
		switch user := user.(type) {
		case *ssa.Go:
			return false
		case *ssa.Call:
			if callee := user.Call.StaticCallee(); callee != nil && roleOf(callee) == runsLater {
				return false
			}
		default:
			return true // it is kept, and may be called at any time
		}
	}
	return isLoopBody(fn) || f.repeats(closure, made)
}

// lengthTested reports whether the current instruction runs only after a test of a channel's length.
func (f *frame) lengthTested(channel ssa.Value) bool {
	return slices.ContainsFunc(comparisonsBefore(f.instr.Block()), func(c comparison) bool {
		if test, ok := c.operand.(*ssa.BinOp); ok {
			c.operand = test.X
		}
		return f.nameOf(lengthOperand(c.operand)) == f.nameOf(channel)
	})
}
