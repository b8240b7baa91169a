package engine

import (
	"cmp"
	"go/types"
	"slices"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/known"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// I/O through a reader or a writer is a wait, unless everything that the stream may be is in
// memory. A wrapper, such as a bufio.Writer or a json.Encoder, is what it was made from. A
// parameter is left to each caller, so that one helper can serve a buffer inside Do and a
// connection outside it.

// transferEach is transfer for each of a call's arguments that is declared as a stream.
func (f *frame) transferEach(e effect, arguments []ssa.Value) {
	for _, stream := range streamsAmong(arguments) {
		f.transfer(e, stream)
	}
}

func streamsAmong(arguments []ssa.Value) (streams []ssa.Value) {
	for _, argument := range arguments {
		t := argument.Type()
		if list, ok := t.(*types.Slice); ok {
			t = list.Elem()
		}
		if known.IsStream(t) {
			streams = append(streams, ssaquery.Spread(argument)...)
		}
	}
	return streams
}

// transfer checks the wait e, which happens unless a stream is in memory.
func (f *frame) transfer(e effect, stream ssa.Value) {
	e.Cause = &event{Chain: e.Cause.Chain, Role: known.Transfers}
	for _, doubt := range f.doubts(map[ssa.Value]bool{}, stream) {
		e.Stream = doubt
		f.waitAt(e)
	}
}

// doubts returns what stands in the way of a proof that streams are in memory: the parameters
// that they depend on, and the zero name for anything that no caller can vouch for.
func (f *frame) doubts(seen map[ssa.Value]bool, streams ...ssa.Value) (list []access.Name) {
	stop := func(v ssa.Value) bool {
		return f.isInMemory(v) || f.isOwnParameter(v) || f.wrapperOf(v) != nil || len(f.madeFrom(v)) > 0
	}
	for _, stream := range streams {
		for _, origin := range f.origins(stream, stop) {
			if !seen[origin] && !f.isInMemory(origin) {
				seen[origin] = true
				list = append(list, f.doubtsAt(seen, origin)...)
			}
		}
	}
	return list
}

func (f *frame) doubtsAt(seen map[ssa.Value]bool, origin ssa.Value) []access.Name {
	if wrapped := f.madeFrom(origin); len(wrapped) > 0 {
		return f.doubts(seen, wrapped...)
	}
	if wrapper := f.wrapperOf(origin); wrapper != nil {
		if stored, all := f.copiedFrom(origin); all && len(stored) > 0 && len(f.doubts(seen, stored...)) == 0 {
			return nil // the field is in memory in every wrapper of this type
		}
		return []access.Name{f.nameOf(wrapper)}
	}
	if f.isOwnParameter(origin) {
		return []access.Name{f.nameOf(origin)}
	}
	box, ok := origin.(*ssa.MakeInterface)
	switch {
	case !ok:
		return []access.Name{{}}
	case f.isOwnType(box.X.Type()):
		return f.doubtsOfMethods(seen, box)
	}
	return f.doubts(seen, box.X)
}

// madeFrom returns the streams that v wraps, if v is the making of a wrapper.
func (f *frame) madeFrom(v ssa.Value) (wrapped []ssa.Value) {
	t := v.Type()
	if result, ok := v.(*ssa.Extract); ok && result.Index == 0 {
		v = result.Tuple
	}
	switch v := v.(type) {
	case *ssa.Call:
		fn := v.Call.StaticCallee()
		if fn == nil || fn.Object() == nil {
			return nil
		}
		unread := !f.isRead(fn.Object().Pkg())
		if unread || isWrapper(t) {
			wrapped = streamsAmong(v.Call.Args)
		}
		if recv := fn.Signature.Recv(); unread && recv != nil && known.CarriesStream(recv.Type()) { // a file of an archive, say
			wrapped = append(wrapped, v.Call.Args[0])
		}
	case *ssa.Alloc:
		if isWrapper(t) {
			return streamsAmong(ssaquery.FieldValues(v))
		}
	}
	return wrapped
}

// isWrapper reports whether t points to a struct with just one field that has a stream, so that
// the struct can stand for that stream.
func isWrapper(t types.Type) bool {
	if !ssaquery.IsPointer(t) {
		return false
	}
	s, ok := ssaquery.Target(t).Underlying().(*types.Struct)
	return ok && len(slices.DeleteFunc(slices.Collect(s.Fields()), func(field *types.Var) bool { return !known.CarriesStream(field.Type()) })) == 1
}

// wrapperOf returns the parameter that v is read from, if that is a wrapper. Otherwise it returns nil.
func (f *frame) wrapperOf(v ssa.Value) ssa.Value {
	if load, ok := v.(*ssa.UnOp); ok && known.IsStream(v.Type()) {
		if field, ok := load.X.(*ssa.FieldAddr); ok && isWrapper(field.X.Type()) {
			return f.parameterNamed(f.nameOf(field.X))
		}
	}
	return nil
}

// doubtsOfMethods judges a stream of a type whose source is read, and so says whether it waits.
func (f *frame) doubtsOfMethods(seen map[ssa.Value]bool, box *ssa.MakeInterface) (list []access.Name) {
	for method := range box.Type().Underlying().(*types.Interface).Methods() {
		fn := f.calleeIn(box, method)
		if fn == nil || !known.TransfersReceiver(method) {
			continue
		}
		s := f.summaryOf(fn)
		if s == nil {
			return []access.Name{{}}
		}
		for _, e := range s.Effects {
			if e.alwaysCounts() && e.Cause.Contract == (contract{}) {
				list = append(list, access.Name{})
			} else if e.Stream == access.Parameter(s.ID, 0) {
				list = append(list, f.doubts(seen, box.X)...)
			}
		}
	}
	return list
}

func (f *frame) isInMemory(v ssa.Value) bool {
	if load, ok := v.(*ssa.UnOp); ok {
		if global, ok := load.X.(*ssa.Global); ok && global.Object() != nil && known.IsInMemoryVariable(global.Object()) {
			return true
		}
	}
	return known.IsStream(v.Type()) && known.IsInMemory(v.Type()) && !f.isOwnType(v.Type())
}

// isOwnType reports whether t, or what it points to, is a concrete type whose methods are summarized.
func (f *frame) isOwnType(t types.Type) bool {
	if ssaquery.IsPointer(t) {
		t = ssaquery.Target(t)
	}
	named, ok := types.Unalias(t).(*types.Named)
	return !types.IsInterface(t) && (!ok || f.isRead(named.Obj().Pkg()))
}

// isOwnParameter reports whether v is a parameter of this function, or of one that it is a closure of.
func (f *frame) isOwnParameter(v ssa.Value) bool {
	param, ok := v.(*ssa.Parameter)
	return ok && f.parameterNamed(f.parameterName(param)) != nil
}

// parameterNamed returns the parameter that n is, in this function or round it, or nil.
func (f *frame) parameterNamed(n access.Name) ssa.Value {
	for fn := f.fn; fn != nil; fn = fn.Parent() {
		if i, ok := n.ParameterOf(f.id(fn)); ok {
			return fn.Params[i]
		}
	}
	return nil
}

// replayWait checks a callee's wait, with the stream that this call gives it.
func (a *application) replayWait(e effect) {
	stream := a.parameterNamed(a.rename(e.Stream))
	if i, ok := e.Stream.ParameterOf(a.callee.ID); ok {
		stream = cmp.Or(a.c.operand(i), stream)
	}
	if stream != nil {
		a.transfer(e, stream)
		return
	}
	e.Stream = access.Name{}
	a.waitAt(e)
}
