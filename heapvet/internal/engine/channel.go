package engine

import (
	"go/types"
	"slices"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/known"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// This file recognises the channel operations that cannot wait.

// isReply reports whether a channel is the field of a request, which always has a buffer for its answer.
func (f *frame) isReply(channel ssa.Value) bool {
	load, ok := channel.(*ssa.UnOp)
	if !ok {
		return false
	}
	field, ok := load.X.(*ssa.FieldAddr)
	stored, all := f.copiedFrom(channel)
	return ok && all && len(stored) > 0 && f.sent[ssaquery.Target(field.X.Type())] &&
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
	if made, ok := channel.(*ssa.MakeChan); ok && !ssaquery.IsZero(made.Size) {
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
			if body := ssaquery.LoopAt(header); body[instr.Block()] && !body[made.Block()] {
				return true
			}
		}
	}
	fn := instr.Parent()
	if fn == made.Parent() || len(f.closures[fn]) == 0 {
		return false
	}
	closure := f.closures[fn][0]
	for _, user := range ssaquery.Users(closure) {
		switch user := user.(type) {
		case *ssa.Go:
			return false
		case *ssa.Call:
			if callee := user.Call.StaticCallee(); callee != nil && roleOf(callee) == known.RunsLater {
				return false
			}
		default:
			return true // it is kept, and may be called at any time
		}
	}
	return ssaquery.IsLoopBody(fn) || f.repeats(closure, made)
}

// lengthTested reports whether the current instruction runs only after a test of a channel's length.
func (f *frame) lengthTested(channel ssa.Value) bool {
	return slices.ContainsFunc(comparisonsBefore(f.instr.Block()), func(c comparison) bool {
		if test, ok := c.operand.(*ssa.BinOp); ok {
			c.operand = test.X
		}
		return f.nameOf(ssaquery.LengthOperand(c.operand)) == f.nameOf(channel)
	})
}
