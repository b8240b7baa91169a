package engine

import (
	"fmt"
	"slices"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/known"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// The growth rule: a pointer to an element is not used after its container has moved or removed
// the element. An atom names its container as its Owner, and the events grown and removed as their Subject.

// rearrange makes the event happen of a method that may move or remove a container's elements.
func (f *frame) rearrange(st *state, method *ssa.Function, c invocation) {
	e := event{Kind: grown, Subject: c.name(0), At: f.here(nil), Chain: []string{title(method)}, Role: roleOf(method)}
	if e.Role == known.Closes || e.Role == known.Clears {
		e.Kind = removed
	}
	if e.Kind == removed || method.Name() == "Put" || method.Name() == "Store" {
		e.Key = c.name(2) // after the receiver and the mutator
	}
	if e.Kind == removed || !f.staysInPlace(e.Subject, e.Key, e.Role) {
		f.fire(st, f.intern(e))
	}
}

// removes reports whether a removal may have put something else where a points. A Map moves no
// other entry, so there the keys must be seen to be one. A Vec moves all that follow, so there
// a must be seen to come before.
func (e event) removes(a atom) bool {
	switch {
	case a.Identity.Owner != e.Subject || a.class() == boxed: // an iterator finds its place afresh
		return false
	case e.Role == known.Clears:
		return !e.Key.IsZero() && a.Identity.Index == e.Key
	}
	return !a.Identity.Index.Less(e.Key)
}

// staysInPlace reports whether the current call cannot move the elements of a container, though
// a method of that role may: either Grow has made room, or the key is there already.
func (f *frame) staysInPlace(container, k access.Name, role known.Role) bool {
	if role == known.Adds && slices.ContainsFunc(f.callsByRole[known.Reserves], func(call ssa.CallInstruction) bool {
		return ssaquery.Precedes(call, f.instr) && f.nameOf(call.Common().Args[0]) == container
	}) {
		return true
	}
	return !k.IsZero() && f.hasKey(container, k)
}

// hasKey reports whether a loop over a map has yielded the key, or Get has found it.
func (f *frame) hasKey(container, k access.Name) bool {
	for instr := range ssaquery.Instructions(f.fn) {
		if call, ok := instr.(*ssa.Call); ok && f.isCallOn(call, container) && ssaquery.Generic(call.Call.StaticCallee()).Name() == "Delete" && ssaquery.Precedes(call, f.instr) {
			return false
		}
	}
	for fn := f.fn; fn != nil; fn = fn.Parent() {
		if ssaquery.IsLoopBody(fn) && k == access.Parameter(f.id(fn), 0) {
			loop, ok := ssaquery.Users(f.closures[fn][0])[0].(*ssa.Call)
			return ok && f.isCallOn(loop.Call.Value, container)
		}
	}
	return slices.ContainsFunc(comparisonsBefore(f.instr.Block()), func(c comparison) bool {
		return c.constant == nilName && !c.equal && f.nameOf(c.operand) == container.Element(k)
	})
}

// isCallOn reports whether v is the result of one of a container's methods.
func (f *frame) isCallOn(v ssa.Value, container access.Name) bool {
	call, ok := v.(*ssa.Call)
	if !ok || call.Call.StaticCallee() == nil || len(call.Call.Args) == 0 {
		return false
	}
	method := ssaquery.Generic(call.Call.StaticCallee()).Object()
	return method != nil && known.PackageOf(method.Pkg()).IsModelled() && f.nameOf(call.Call.Args[0]) == container
}

func growthFinding(a atom, at site, cause event) finding {
	if cause.Kind == removed {
		return growthRule.misuse(a, at, cause, fmt.Sprintf(
			"%s is used after its element may have been removed or moved at %s; copy what is needed first, or look the element up again", subject(a, at), cause))
	}
	if a.Identity.To.Path.Is(access.Table) {
		return growthRule.misuse(a, at, cause, fmt.Sprintf(
			"the loop over %s goes on after the map may have moved its entries at %s; call Grow first, or add the keys afterwards", at.Text, cause))
	}
	return growthRule.misuse(a, at, cause, fmt.Sprintf(
		"%s is used after its container may have moved its elements at %s; look the element up again", subject(a, at), cause))
}
