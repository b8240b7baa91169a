package heapvet

import (
	"slices"

	"golang.org/x/tools/go/ssa"
)

// staysInPlace reports whether the current call cannot move the elements of a container, though
// the named method may: either Grow has made room, or the key is there already.
func (f *frame) staysInPlace(container, key name, method string) bool {
	if roles[method] == adds && slices.ContainsFunc(f.callsByRole[reserves], func(call ssa.CallInstruction) bool {
		return precedes(call, f.instr) && f.nameOf(call.Common().Args[0]) == container
	}) {
		return true
	}
	return key != "" && f.hasKey(container, key)
}

// hasKey reports whether a loop over a map has yielded the key, or Get has found it.
func (f *frame) hasKey(container, key name) bool {
	for instr := range instructions(f.fn) {
		if call, ok := instr.(*ssa.Call); ok && f.isCallOn(call, container) && generic(call.Call.StaticCallee()).Name() == "Delete" && precedes(call, f.instr) {
			return false
		}
	}
	for fn := f.fn; fn != nil; fn = fn.Parent() {
		if isLoopBody(fn) && key == f.parameterName(fn, 0) {
			loop, ok := users(f.closures[fn][0])[0].(*ssa.Call)
			return ok && f.isCallOn(loop.Call.Value, container)
		}
	}
	return slices.ContainsFunc(comparisonsBefore(f.instr.Block()), func(c comparison) bool {
		return c.constant == nilText && !c.equal && f.nameOf(c.operand) == container.then("["+key+"]")
	})
}

// isCallOn reports whether v is the result of one of a container's methods.
func (f *frame) isCallOn(v ssa.Value, container name) bool {
	call, ok := v.(*ssa.Call)
	if !ok || call.Call.StaticCallee() == nil || len(call.Call.Args) == 0 {
		return false
	}
	method := generic(call.Call.StaticCallee()).Object()
	return method != nil && isModelled(method.Pkg()) && f.nameOf(call.Call.Args[0]) == container
}
