package heapvet

import (
	"go/types"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/tools/go/ssa"
)

func title(fn *ssa.Function) string {
	if object, ok := fn.Object().(*types.Func); ok {
		return fullName(object)
	}
	return fn.Name()
}

func roleOf(fn *ssa.Function) role {
	if len(fn.Blocks) > 0 {
		return ordinary
	}
	return roles[title(fn)]
}

// callUnread calls a function of the library, or of a package that was not checked.
func (f *frame) callUnread(st *state, fn *ssa.Function, c invocation) []outcome {
	if c.signature == nil {
		c.signature = fn.Signature
		f.use(slices.Concat(c.args...), f.hereAs("an argument of "+title(fn)))
	}
	m := c.name(slices.IndexFunc(parameterTypes(fn.Signature), isMutator))
	switch r := roleOf(fn); r {
	case isSafe:
		f.happen(st, safepoint, m, title(fn))
		return returning(st, nil)
	case runsInside:
		return f.do(st, c.arg(1))
	case runsParked:
		return f.blocking(st, m, c.arg(1))
	case runsLater:
		forked := st.clone()
		f.happen(forked, spawned, "", title(fn))
		f.within(outsideDo, func() { f.checkForked(f.callArguments(forked, c, nil)) })
		return returning(st, nil)
	case keeps:
		if len(c.args) > 0 && fn.Signature.Recv() != nil && !isModelled(fn.Object().Pkg()) {
			kept := f.kept(fn, slices.Concat(c.args[1:]...))
			f.add(st, c.arg(0).offset(anyElement), kept)
			// A list stands for its elements too, whose field Value holds what was kept.
			if element := fn.Object().Pkg().Scope().Lookup("Element"); element != nil {
				field, _, _ := types.LookupFieldOrMethod(element.Type(), true, nil, "Value")
				f.add(st, c.arg(0).offset(f.keyOf(field).step()), kept)
			}
		}
		return returning(st, nil)
	}
	if fn.Object() != nil && isModelled(fn.Object().Pkg()) {
		return f.callLibrary(st, fn, c, m)
	}
	return f.callForeign(st, fn, c)
}

func (f *frame) do(st *state, body value) []outcome {
	m := f.fresh(leaf{class: mutator})
	m.From = f.hereAs("Do")
	id := name(doMark + f.ID + "#" + strconv.Itoa(f.site) + ";")
	entering := f.happen(st, entered, id, "gc.Heap.Do")
	var outcomes []outcome
	f.within(insideDo, func() {
		outcomes = f.callValue(st.clone(), invocation{closure: body, args: []value{{m}}, names: []name{id}, handed: true})
	})
	o := outcome{state: st}
	if len(outcomes) > 0 {
		o = merge(outcomes)
	}
	f.end(o.state, entering)
	leaving := f.happen(o.state, left, "", "gc.Heap.Do")
	f.checkCaptured(o.state, body)
	return returning(o.state, f.aged(o.results, leaving))
}

func (f *frame) blocking(st *state, m name, body value) []outcome {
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
func (f *frame) callLibrary(st *state, fn *ssa.Function, c invocation, m name) []outcome {
	r, leaves := roleOf(fn), f.leaves(fn.Signature.Results())
	subject := max(0, slices.IndexFunc(parameterTypes(fn.Signature), func(t types.Type) bool { return f.classOf(t).inHeap() }))
	f.nameResult(c, libraryResultName(fn, c, subject))
	switch r {
	case inspects:
		return returning(st, nil)
	case converts, follows:
		v := c.arg(subject)
		if r == follows {
			v = v.renewed()
		}
		return returning(st, v.edit(func(a *atom) {
			a.Identity.At, a.Identity.Class = tupleStep(0), leaves[0].class
			if r == follows && (a.root().Kind == heapRoot || leaves[0].class == eitherPointer) {
				a.From, a.Identity.Class = f.result(), max(leaves[0].class, heapPointer)
			}
		}))
	case pins:
		return returning(st, f.pin(st, c.arg(1)).as(tupleStep(0)))
	case unpins:
		f.add(st, c.arg(0).offset(releasedStep), marker)
	case readsPin:
		object := f.fresh(leaves[0])
		object.Identity.Pin = place{Root: root{Kind: unknownRoot}}
		for _, pin := range c.arg(0) {
			object.Identity.Pin = pin.Identity.To
		}
		return returning(st, value{object})
	case moves, adds, reserves:
		e := event{Kind: grown, Subject: c.name(0), At: f.here(nil), Chain: []string{title(fn)}}
		if fn.Name() == "Put" {
			e.Key = c.name(2)
		}
		if !f.staysInPlace(e.Subject, e.Key, title(fn)) {
			f.fire(st, f.intern(e))
		}
	}
	for i, t := range parameterTypes(fn.Signature) {
		if copies := f.reach(st, c.arg(i), 1).filter(func(a atom) bool { return a.class() == slot }); len(copies) > 0 && f.classOf(t) != goPointer {
			f.use(copies, f.hereAs("a reference that was copied to Go's memory"))
		}
	}
	if r == sorts {
		elements := f.fresh(leaf{class: heapPointer})
		elements.Identity.Owner, elements.Identity.Mutator, elements.From = c.name(0), m, f.hereAs(f.sourceText())
		st = f.callArguments(st, c, value{elements})
	}
	return returning(st, f.libraryResults(st, fn, c, m))
}

// marker is what is stored to say that a pin is released, or a lock held.
var marker = pointerTo(place{Root: root{Kind: unknownRoot}})

// libraryResults goes by the generic signature, in which a result that is a type parameter is a copy.
func (f *frame) libraryResults(st *state, fn *ssa.Function, c invocation, m name) (v value) {
	isContainer := fn.Object().Pkg().Name() == "container"
	if m == "" && len(c.arg(0)) > 0 {
		m = c.arg(0)[0].Identity.Mutator
	}
	for i := range fn.Signature.Results().Len() {
		t := fn.Signature.Results().At(i).Type()
		for _, l := range f.leaves(t) {
			a := f.fresh(leaf{at: tupleStep(i) + l.at, class: l.class})
			switch {
			case isContainer && (l.class == eitherPointer || l.class == heapPointer || isFunc(t)):
				if a.Identity.Owner = c.name(0); roleOf(fn) == walksTable {
					a.Identity.To.Path = tableStep
				}
			case l.class != reference && l.class != tagged && l.class != handle || fn.Object().Pkg().Name() == "layout":
				continue
			}
			a.Identity.Mutator, a.Identity.Pin = m, f.pinOf(st)
			v = append(v, a)
		}
	}
	return v
}

func libraryResultName(fn *ssa.Function, c invocation, subject int) name {
	switch r := roleOf(fn); {
	case r == pins || fn.Name() == "Push":
		return ""
	case r == converts || r == follows && fn.Name() != "At" || fn.Name() == "Slice":
		return c.name(subject)
	case r != reads && r != follows && fn.Object().Pkg().Name() != "container":
		return ""
	}
	var keys []string
	for i, t := range parameterTypes(fn.Signature) {
		if i > 0 && !isMutator(t) {
			keys = append(keys, string(c.name(i)))
		}
	}
	return c.name(0).then(name("[" + strings.Join(keys, ",") + "]"))
}

// pin returns a new pin of an object.
func (f *frame) pin(st *state, object value) value {
	return f.newObject(st, objectRoot, "pin", object.as(pinnedStep))
}

// pinOf returns the pin that holds the result of the current call, if an earlier
// expression that is written alike was pinned.
func (f *frame) pinOf(st *state) (pin place) {
	result, ok := f.instr.(*ssa.Call)
	if !ok {
		return pin
	}
	for _, call := range f.callsByRole[pins] {
		if precedes(call, result) && f.nameOf(call.Common().Args[1]) == f.nameOf(result) {
			p := place{Root: root{Kind: objectRoot, ID: "pin", Site: f.numbers[call]}}
			if st.memory[p.plus(releasedStep)] == nil {
				pin = p
			}
		}
	}
	return pin
}
