package engine

import (
	"go/types"
	"slices"
	"strings"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/known"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// callForeign calls a function of a package that knows nothing of the heap. Unless package known
// says otherwise, it keeps none of its arguments and returns none.
func (f *frame) callForeign(st *state, fn *ssa.Function, c invocation) []outcome {
	first, r := c.arg(0), roleOf(fn)
	switch r {
	case known.NeverReturns:
		return nil
	case known.Locks:
		f.lock(st, title(fn), first)
	case known.Unlocks:
		f.store(st, first.offset(access.Held.Path()), nil)
	case known.Fills:
		f.add(st, first, f.supplyOf(st, fn, c).of(fn.Signature.Params().At(0).Type()))
	case known.Removes:
		f.pop(st, first)
	case known.Delegates:
		if len(c.operands) > 0 {
			if method := f.methodOf(c.operands[0], fn.Name()); method != nil {
				return f.callFunction(st, method, c)
			}
		}
	case known.Rearranges:
		if c.operands != nil {
			element := ssaquery.Target(ssaquery.Unboxed(c.operands[0]).Type())
			f.overwrite(first, element, title(fn))
			f.checkChange(first, element, title(fn))
		}
	}
	if object, ok := fn.Object().(*types.Func); ok {
		f.checkWaits(object, c)
		f.checkOverwrites(object, c)
	}
	for i, t := range ssaquery.ParameterTypes(fn.Signature) {
		if looksInside(t) && r != known.Rearranges {
			f.useContents(st, c.arg(i))
		}
	}
	st = f.callMethodsOf(st, c)
	var source value
	if len(c.operands) > 0 {
		if _, isSlice := ssaquery.CoreType(ssaquery.Unboxed(c.operands[0]).Type()).(*types.Slice); isSlice {
			source = first
		}
	}
	if r != known.Views && r != known.Clones {
		st = f.callArguments(st, c, source)
	}
	return returning(st, f.foreignResults(st, fn, c))
}

// looksInside reports whether a function reads all that a parameter of type t leads to. One that
// takes any value does, as in fmt and encoding/json.
func looksInside(t types.Type) bool {
	element := ssaquery.Target(t)
	return holdsAny(t) || element != nil && (ssaquery.IsAny(element) || ssaquery.IsCollection(t) && holdsAny(element) || ssaquery.IsBytes(element))
}

// useContents checks what v leads to in Go's memory.
func (f *frame) useContents(st *state, v value) {
	const depth = 3
	for _, a := range f.reach(st, v, depth) {
		if !a.bound() && v.index(a.Identity) < 0 {
			f.use(value{a}, f.hereAs(a.Stored.Text))
		}
	}
}

// callMethodsOf calls the methods of the arguments that are passed as interfaces, if they
// hold the mutator: a Writer may wrap its writes in Blocking.
func (f *frame) callMethodsOf(st *state, c invocation) *state {
	for i, operand := range c.operands {
		iface, ok := operand.Type().Underlying().(*types.Interface)
		if !ok || !holdsMutator(ssaquery.Unboxed(operand).Type(), 2) {
			continue
		}
		for method := range iface.Methods() {
			if fn := f.methodOf(operand, method.Name()); fn != nil && f.summaryOf(fn) != nil {
				st = merge(append(f.callFunction(st.clone(), fn, invocation{args: c.args[i : i+1]}), outcome{state: st})).state
			}
		}
	}
	return st
}

func (f *frame) foreignResults(st *state, fn *ssa.Function, c invocation) (v value) {
	first, r := c.arg(0).renewed(), roleOf(fn)
	firstBytes := c.arg(slices.IndexFunc(ssaquery.ParameterTypes(fn.Signature), ssaquery.IsBytes)).renewed()
	if r == known.Views && firstBytes != nil {
		first = firstBytes
	}
	for i := range c.signature.Results().Len() {
		var result value
		t, declared := c.signature.Results().At(i).Type(), fn.Signature.Results().At(i).Type()
		supplied := f.supplyOf(st, fn, c).of(declared)
		switch {
		case r == known.Wraps && c.operands != nil:
			result = f.wrapped(st, c)
		case r == known.Holds:
			result = f.newCollection(st, f.kept(fn, c.args[len(c.args)-1]).as(anyElement))
		case i == 0 && len(streamsAmong(c.operands)) > 0 && known.CarriesStream(t):
			result = f.wrappedStreams(st, c)
		case holdsAny(t) && !types.IsInterface(t) && len(supplied) == 0:
			result = f.packed(f.given(st, fn, c.args), t)
		case len(f.leaves(t)) == 0 || types.IsInterface(t) && !ssaquery.IsAny(t) && !ssaquery.IsTypeParam(declared) || i > 0 && ssaquery.IsFunc(t):
		case r == known.Clones:
			result = f.newCollection(st, supplied)
		case r == known.Views && ssaquery.Target(t) != nil && ssaquery.IsBytes(ssaquery.Target(t)):
			result = f.newCollection(st, first.as(anyElement))
		case r == known.Rearranges && fn.Signature.Variadic() && len(supplied) > 0:
			result = first.join(f.newCollection(st, supplied)...)
		case r == known.Views || r == known.Rearranges:
			result = first
		case len(supplied) > 0 && ssaquery.IsCollection(declared):
			result = f.newCollection(st, supplied)
		case len(supplied) > 0:
			result = supplied
		case strings.HasPrefix(fn.Name(), "Append") && ssaquery.IsBytes(t):
			result = firstBytes
		case ssaquery.IsAny(t) && fn.Signature.Recv() != nil: // what was given to a method that keeps it
			result = f.load(st, first.offset(anyElement))
		default:
			result = f.byType(f.leaves(t)...)
		}
		v = v.join(result.as(access.MemberAt(i))...)
	}
	return v
}

// wrappedStreams returns what the streams that a reader or an encoder is made from lead to.
func (f *frame) wrappedStreams(st *state, c invocation) (v value) {
	for _, stream := range streamsAmong(c.operands) {
		v = v.join(f.eval(st, stream).renewed()...)
	}
	return v.filter(func(a atom) bool { return a.Identity.At.IsZero() })
}

// packed returns a struct of type t that has room for any value, as a slog.Attr has. Such a
// struct is made to carry the arguments, so it is taken to hold them all.
func (f *frame) packed(arguments value, t types.Type) value {
	for _, l := range f.leaves(t) {
		if l.class == boxed {
			return arguments.renewed().edit(func(a *atom) { a.Identity.At = l.at })
		}
	}
	return nil
}

// given joins the last arguments of a call of fn, with a variadic one spread out.
func (f *frame) given(st *state, fn *ssa.Function, args []value) (all value) {
	for i, arg := range args {
		if fn.Signature.Variadic() && i == len(args)-1 {
			arg = f.load(st, arg.offset(anyElement), leaf{class: boxed})
		}
		all = all.join(arg...)
	}
	return all
}

// holdsAny reports whether t is the empty interface, or has a field of it.
func holdsAny(t types.Type) bool { return ssaquery.SomeInline(t, ssaquery.IsAny) }

// kept returns arguments as fn stores them.
func (f *frame) kept(fn *ssa.Function, arguments value) value {
	return arguments.edit(func(a *atom) { a.Stored = f.hereAs("an argument of " + title(fn)) })
}

// wrapped returns the errors among the variadic arguments of a call.
func (f *frame) wrapped(st *state, c invocation) (v value) {
	last := len(c.operands) - 1
	list, ok := c.operands[last].(*ssa.Slice)
	if !ok || !ssaquery.IsVariadic(list.X) {
		return nil
	}
	for _, user := range ssaquery.Users(list.X) {
		if element, ok := user.(*ssa.IndexAddr); ok {
			if store, ok := ssaquery.Users(element)[0].(*ssa.Store); ok && types.AssignableTo(ssaquery.Unboxed(store.Val).Type(), c.signature.Results().At(0).Type()) {
				v = v.join(f.load(st, c.arg(last).offset(indexStep(element.Index)))...)
			}
		}
	}
	return v
}
