package engine

import (
	"fmt"
	"go/types"
	"slices"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/known"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// The barrier rule: heap memory that holds slots is written only through the write barrier.

// overwrite checks a plain store of a t, which may be nil, to an address.
func (f *frame) overwrite(address value, t types.Type, what string) {
	if t == nil || len(address) == 0 {
		return
	}
	if holdsSlots(t) {
		f.skipBarrier(address, nil, f.hereAs(what))
	} else if params := typeParamsIn(t); len(params) > 0 {
		f.skipBarrier(address, params, f.hereAs(what))
	}
}

// skipBarrier checks a plain store of slots, or of type parameters that may hold some.
func (f *frame) skipBarrier(address value, params []string, at site) {
	for _, a := range address.renewed() {
		if a.root().Kind == heapRoot && len(params) == 0 {
			f.findings = append(f.findings, barrierFinding(a, at))
		} else if a.root().Kind == heapRoot || a.root().symbolic() && a.class() != goPointer {
			f.record(effect{Kind: storesTo, Atom: a, At: at, TypeParams: params})
		}
	}
}

// initializes reports whether s fills in memory that was allocated just before it. If the
// value holds no reference, there is nothing for the barrier to do.
func initializes(s *ssa.Store) bool {
	for v := s.Addr; ; {
		call, ok := v.(*ssa.Call)
		if !ok || call.Call.StaticCallee() == nil || call.Block() != s.Block() {
			return false
		}
		for _, user := range ssaquery.Users(call) {
			if _, isCall := user.(*ssa.Call); isCall && user.(ssa.Value) != s.Addr && ssaquery.Precedes(user, s) {
				return false
			}
		}
		switch known.FuncOf(call.Call.StaticCallee().Object()) {
		case known.New, known.Push:
			return true
		case known.In:
			v = call.Call.Args[0]
		default:
			return false
		}
	}
}

// instantiate returns the caller's type parameters that the callee's stand for, or none if
// one of those holds slots for certain.
func (a *application) instantiate(params []string) (ours []string, mistake bool) {
	for _, param := range params {
		switch i := slices.Index(a.callee.TypeParams, param); {
		case a.callee.Title == "" || i < 0 || i >= len(a.c.typeArgs): // a closure shares those of its function
			ours = append(ours, param)
		case holdsSlots(a.c.typeArgs[i]):
			return nil, true
		default:
			ours = append(ours, typeParamsIn(a.c.typeArgs[i])...)
		}
	}
	return ours, len(ours) > 0 || len(params) == 0
}

func barrierFinding(a atom, at site) finding {
	return barrierRule.at(at, fmt.Sprintf("%s skips the write barrier, in memory that holds references%s; "+
		"use each field's Set, the container's own methods (such as Vec.SortFunc or Vec.Swap), or ArrayType.Copy or Clear", at.Text, origin(a)))
}
