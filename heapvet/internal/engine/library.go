package engine

import (
	"go/types"
	"slices"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/known"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

func title(fn *ssa.Function) string {
	if object, ok := fn.Object().(*types.Func); ok {
		return known.Title(object)
	}
	return fn.Name()
}

func roleOf(fn *ssa.Function) known.Role {
	if len(fn.Blocks) > 0 {
		return known.Ordinary
	}
	return known.FuncOf(fn.Object()).Role()
}

// callUnread calls a function of the library, or of a package that was not checked.
func (f *frame) callUnread(st *state, fn *ssa.Function, c invocation) []outcome {
	if c.signature == nil {
		c.signature = fn.Signature
		f.use(slices.Concat(c.args...), f.hereAs("an argument of "+title(fn)))
	}
	m := c.name(slices.IndexFunc(ssaquery.ParameterTypes(fn.Signature), isMutator))
	switch r := roleOf(fn); r {
	case known.Safepoint:
		f.happen(st, safepoint, m, title(fn))
		return returning(st, nil)
	case known.RunsInside:
		return f.do(st, c.arg(1), target{value: c.operand(1)})
	case known.RunsParked:
		return f.blocking(st, m, c.arg(1))
	case known.RunsLater:
		forked := f.fork(st, title(fn))
		f.within(outsideDo, func() { f.checkForked(f.callArguments(forked, c, nil)) })
		return returning(st, nil)
	case known.Keeps:
		if len(c.args) > 0 && fn.Signature.Recv() != nil && !known.PackageOf(fn.Object().Pkg()).IsModelled() {
			kept := f.kept(fn, f.given(st, fn, c.args[1:]))
			f.add(st, c.arg(0).offset(anyElement), kept)
			// A list stands for its elements too, whose field Value holds what was kept.
			if element := fn.Object().Pkg().Scope().Lookup("Element"); element != nil {
				field, _, _ := types.LookupFieldOrMethod(element.Type(), true, nil, "Value")
				f.add(st, c.arg(0).offset(f.keyOf(field).Path()), kept)
			}
		}
		return returning(st, nil)
	}
	if fn.Object() != nil && known.PackageOf(fn.Object().Pkg()).IsModelled() {
		return f.callLibrary(st, fn, c, m)
	}
	return f.callForeign(st, fn, c)
}

func (f *frame) do(st *state, body value, t target) []outcome {
	m := f.fresh(leaf{class: mutator})
	m.From = f.hereAs("Do")
	id := access.MutatorOfDo(f.ID, f.site)
	entering := f.happen(st, entered, id, "gc.Heap.Do")
	var outcomes []outcome
	f.within(insideDo, func() {
		outcomes = f.callValue(st.clone(), invocation{closure: body, target: t, args: []value{{m}}, names: []access.Name{id}, handed: true})
	})
	o := outcome{state: st}
	if len(outcomes) > 0 {
		o = merge(outcomes)
	}
	f.end(o.state, entering)
	leaving := f.happen(o.state, left, access.Name{}, "gc.Heap.Do")
	f.checkCaptured(o.state, body)
	return returning(o.state, f.aged(o.results, leaving))
}

func (f *frame) blocking(st *state, m access.Name, body value) []outcome {
	const cause = "gc.Mutator.Blocking"
	parking := f.happen(st, parked, m, cause)
	f.happen(st, safepoint, m, cause)
	f.within(outsideDo, func() {
		if outcomes := f.callValue(st.clone(), invocation{closure: body}); len(outcomes) > 0 {
			st = merge(outcomes).state
		}
	})
	f.end(st, parking)
	f.happen(st, safepoint, m, cause)
	return returning(st, nil)
}

// callLibrary calls a function of gc, container or layout that passes no safepoint.
func (f *frame) callLibrary(st *state, fn *ssa.Function, c invocation, m access.Name) []outcome {
	r, leaves := roleOf(fn), f.leaves(fn.Signature.Results())
	subject := max(0, slices.IndexFunc(ssaquery.ParameterTypes(fn.Signature), func(t types.Type) bool { return f.classOf(t).inHeap() }))
	f.nameResult(c, libraryResultName(fn, c, subject))
	switch r {
	case known.Inspects:
		return returning(st, nil)
	case known.Converts, known.Follows:
		v := c.arg(subject)
		if r == known.Follows {
			v = v.renewed()
		}
		return returning(st, v.edit(func(a *atom) {
			a.Identity.At, a.Identity.Class = access.MemberAt(0), leaves[0].class
			if r == known.Follows && (a.root().Kind == heapRoot || leaves[0].class == eitherPointer) {
				a.From, a.Identity.Class = f.result(), max(leaves[0].class, heapPointer)
			}
		}))
	case known.Pins:
		return returning(st, f.pin(st, c.arg(1)).as(access.MemberAt(0)))
	case known.Unpins:
		f.add(st, c.arg(0).offset(access.Released.Path()), marker)
	case known.ReadsPin:
		object := f.fresh(leaves[0])
		object.Identity.Pin = place{Root: root{Kind: unknownRoot}}
		for _, pin := range c.arg(0) {
			object.Identity.Pin = pin.Identity.To
		}
		return returning(st, value{object})
	case known.Moves, known.Adds, known.Reserves, known.Closes, known.Clears:
		f.rearrange(st, fn, c)
	}
	for i, t := range ssaquery.ParameterTypes(fn.Signature) {
		if copies := f.reach(st, c.arg(i), 1).filter(func(a atom) bool { return a.class() == slot }); len(copies) > 0 && f.classOf(t) != goPointer {
			f.use(copies, f.hereAs("a reference that was copied to Go's memory"))
		}
	}
	// A container's method calls a function that it is given with its elements, as SortFunc and Store do.
	if known.PackageOf(fn.Object().Pkg()) == known.Container && fn.Signature.Recv() != nil && slices.ContainsFunc(ssaquery.ParameterTypes(fn.Signature), ssaquery.IsFunc) {
		elements := f.fresh(leaf{class: heapPointer})
		elements.Identity.Owner, elements.Identity.Mutator, elements.From = c.name(0), m, f.hereAs(f.sourceText())
		st = f.callArguments(st, c, value{elements})
	}
	return returning(st, f.libraryResults(st, fn, c, m))
}

// marker is what is stored to say that a pin is released, or a lock held.
var marker = pointerTo(place{Root: root{Kind: unknownRoot}})

// libraryResults goes by the generic signature, in which a result that is a type parameter is a copy.
func (f *frame) libraryResults(st *state, fn *ssa.Function, c invocation, m access.Name) (v value) {
	isContainer := known.PackageOf(fn.Object().Pkg()) == known.Container
	if m.IsZero() && len(c.arg(0)) > 0 {
		m = c.arg(0)[0].Identity.Mutator
	}
	for i := range fn.Signature.Results().Len() {
		t := fn.Signature.Results().At(i).Type()
		for _, l := range f.leaves(t) {
			a := f.fresh(leaf{at: access.MemberAt(i).Then(l.at), class: l.class})
			switch {
			case isContainer && (l.class == eitherPointer || l.class == heapPointer || ssaquery.IsFunc(t)):
				a.Identity.Owner = c.name(0)
				switch roleOf(fn) {
				case known.WalksTable:
					a.Identity.To.Path = access.Table.Path()
				case known.Lends:
					a.Identity.To.Path = access.Lent.Path()
				}
				if ssaquery.IsPointer(t) {
					a.Identity.Index = c.name(2) // after the receiver and the mutator
				}
			case l.class != reference && l.class != tagged && l.class != handle || known.PackageOf(fn.Object().Pkg()) == known.Layout:
				continue
			}
			a.Identity.Mutator, a.Identity.Pin = m, f.pinOf(st)
			v = append(v, a)
		}
	}
	return v
}

func libraryResultName(fn *ssa.Function, c invocation, subject int) access.Name {
	switch r := roleOf(fn); {
	case r == known.Pins || fn.Name() == "Push":
		return access.Name{}
	case r == known.Converts || r == known.Follows && fn.Name() != "At" || fn.Name() == "Slice" || fn.Name() == "View":
		return c.name(subject)
	case r != known.Reads && r != known.Follows && known.PackageOf(fn.Object().Pkg()) != known.Container:
		return access.Name{}
	}
	var index access.Name // no method that returns a part of its receiver has more than one
	for i, t := range ssaquery.ParameterTypes(fn.Signature) {
		if i > 0 && !isMutator(t) {
			index = c.name(i)
		}
	}
	return c.name(0).Element(index)
}

// pinRoot is a pin, less the site that made it.
var pinRoot = root{Kind: objectRoot, Variable: "pin"}

// pin returns a new pin of an object.
func (f *frame) pin(st *state, object value) value {
	return f.newObject(st, pinRoot, object.as(access.Pinned.Path()))
}

// pinOf returns the pin that holds the result of the current call, if an earlier
// expression that is written alike was pinned.
func (f *frame) pinOf(st *state) (pin place) {
	result, ok := f.instr.(*ssa.Call)
	if !ok {
		return pin
	}
	for _, call := range f.callsByRole[known.Pins] {
		if ssaquery.Precedes(call, result) && f.nameOf(call.Common().Args[1]) == f.nameOf(result) {
			p := place{Root: pinRoot}
			p.Root.Site = f.Numbers[call]
			if st.memory[p.plus(access.Released.Path())] == nil {
				pin = p
			}
		}
	}
	return pin
}
