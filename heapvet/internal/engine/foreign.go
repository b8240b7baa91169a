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

// callForeign calls a function of a package that knows nothing of the heap. Unless known.go
// says otherwise, it keeps none of its arguments and returns none.
func (f *frame) callForeign(st *state, fn *ssa.Function, c invocation) []outcome {
	first, r := c.arg(0), roleOf(fn)
	switch r {
	case known.NeverReturns:
		return nil
	case known.Waits:
		f.wait(title(fn))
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
			f.overwrite(first, ssaquery.Target(ssaquery.Unboxed(c.operands[0]).Type()), title(fn))
		}
	}
	if usesConnection(fn, c) {
		f.wait(title(fn) + " on a network connection")
	}
	for i, t := range ssaquery.ParameterTypes(fn.Signature) {
		// What takes any value, as fmt and encoding/json do, looks inside it.
		if element := ssaquery.Target(t); ssaquery.IsAny(t) || element != nil && (ssaquery.IsAny(element) || ssaquery.IsBytes(element)) {
			inner := f.reach(st, c.arg(i), 3).filter(func(a atom) bool { return !a.bound() && c.arg(i).index(a.Identity) < 0 })
			for _, a := range inner {
				if r != known.Rearranges {
					f.use(value{a}, f.hereAs(a.Stored.Text))
				}
			}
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

// contentsOf returns the elements and keys of a slice or map of type t.
func (f *frame) contentsOf(st *state, collection value, t types.Type) value {
	var keys value
	element := ssaquery.Target(t)
	if m, ok := ssaquery.CoreType(t).(*types.Map); ok {
		keys, element = f.loadType(st, collection.offset(mapKeys), m.Key()).as(mapKeys), m.Elem()
	}
	if element == nil {
		return nil
	}
	return keys.join(f.loadType(st, collection.offset(anyElement), element).as(anyElement)...)
}

func (f *frame) builtin(st *state, function string, args []ssa.Value) value {
	if len(args) == 0 {
		return nil
	}
	first, t := f.eval(st, args[0]), args[0].Type()
	switch function {
	case "len", "cap", "close":
	case "append":
		return f.append(st, args[0], args[1])
	case "copy":
		f.overwrite(f.follow(st, args[0]), ssaquery.Target(t), "copy")
		copied := f.contentsOf(st, f.follow(st, args[1]), t)
		if _, part := args[0].(*ssa.Slice); !part && len(copied) > 0 {
			f.store(st, first, nil)
		}
		f.add(st, first, copied)
	case "clear":
		f.overwrite(f.follow(st, args[0]), ssaquery.Target(t), "clear")
		if f.classOf(t) == goPointer {
			f.store(st, first, nil)
		}
	case "delete":
		f.follow(st, args[1])
		f.store(st, first.offset(indexStep(args[1])), nil)
	case "Add", "Slice", "SliceData", "String", "StringData", "ssa:wrapnilchk":
		return first
	default:
		for _, arg := range args {
			f.follow(st, arg)
		}
	}
	return nil
}

func (f *frame) append(st *state, slice, more ssa.Value) value {
	old, t := f.follow(st, slice), slice.Type()
	f.overwrite(old, ssaquery.Target(t), "append")
	added := f.contentsOf(st, f.follow(st, more), t)
	if f.someScanned(old) {
		f.add(st, old, added)
		return old
	}
	var same value
	// The library's slices have no spare capacity, so only one that was cut is written in place.
	_, whole := slice.(*ssa.Call)
	if cut, ok := slice.(*ssa.Slice); !whole && (!ok || cut.Max == nil) && f.classOf(t) != goPointer {
		same = old.filter(func(a atom) bool { return !a.root().local() }).renewed()
	}
	contents := f.contentsOf(st, old, t).join(added...)
	if len(contents) == 0 && f.classOf(t) != goPointer {
		return same
	}
	return same.join(f.newCollection(st, contents)...)
}
