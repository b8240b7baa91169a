package engine

import (
	"fmt"
	"go/types"
	"slices"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/known"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// The readonly rule: the bytes that String.Bytes lends are not changed. Other strings may share
// them, and a map that has them as a key would no longer find it. Their atom has the path Lent.

// checkChange checks a store of a t, which may be nil, to an address.
func (f *frame) checkChange(address value, t types.Type, what string) {
	if t != nil && len(address) > 0 && ssaquery.SomeInline(t, mayBeByte) && !isStruct(t) {
		f.change(address, f.hereAs(what))
	}
}

func mayBeByte(t types.Type) bool {
	return ssaquery.IsTypeParam(t) || types.Identical(t.Underlying(), types.Typ[types.Byte])
}

func isStruct(t types.Type) bool {
	_, ok := t.Underlying().(*types.Struct)
	return ok
}

// change reports a store to bytes that are lent, and leaves one to an input for the callers.
func (f *frame) change(address value, at site) {
	for _, a := range address.renewed() {
		switch to := a.Identity.To; {
		case to.Path.Is(access.Lent) && f.isHere(at):
			f.findings = append(f.findings, readonlyRule.at(at, fmt.Sprintf(
				"%s changes the bytes of a container.String%s, which other strings may share; change a copy, and Set that", at.Text, origin(a))))
		case to.Root.symbolic() && to.Path.Depth() > 0 && a.class() != goPointer:
			f.record(effect{Kind: changes, Atom: a, At: at})
		}
	}
}

// checkOverwrites checks the slices that a dependency's function, or an interface's method, fills or appends to.
func (f *frame) checkOverwrites(fn *types.Func, c invocation) {
	params := fn.Signature().Params()
	receivers := len(c.operands) - params.Len()
	for i := 0; i < params.Len() && receivers >= 0; i++ {
		if known.Overwrites(fn, i) || known.AppendsTo(fn, i) && f.hasSpareCapacity(c.operand(receivers+i)) {
			f.change(c.arg(receivers+i), f.hereAs(known.Title(fn)))
		}
	}
}

// hasSpareCapacity reports whether a slice may have been cut short, so that to append to it overwrites the rest.
func (f *frame) hasSpareCapacity(slice ssa.Value) bool {
	isCut := func(v ssa.Value) bool {
		cut, ok := v.(*ssa.Slice)
		return ok && cut.High != nil && cut.Max == nil
	}
	return slices.ContainsFunc(f.origins(slice, func(v ssa.Value) bool { return isCut(v) || f.isOwnParameter(v) }), isCut)
}
