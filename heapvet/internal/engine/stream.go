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
	seen := map[ssa.Value]bool{}
	for todo := []ssa.Value{stream}; len(todo) > 0; todo = todo[1:] {
		for _, origin := range f.origins(todo[0], func(v ssa.Value) bool { return f.isInMemory(v) || f.isOwnParameter(v) }) {
			if !seen[origin] && !f.isInMemory(origin) {
				seen[origin] = true
				todo = append(todo, f.transferAt(e, origin)...)
			}
		}
	}
}

// transferAt checks one origin of a stream, or returns the streams that it wraps.
func (f *frame) transferAt(e effect, origin ssa.Value) (wrapped []ssa.Value) {
	e.Stream = access.Name{}
	if result, ok := origin.(*ssa.Extract); ok && result.Index == 0 {
		origin = result.Tuple
	}
	switch v := origin.(type) {
	case *ssa.Parameter:
		if f.isOwnParameter(v) {
			e.Stream = f.parameterName(v)
		}
	case *ssa.MakeInterface:
		if !f.isOwnType(v.X.Type()) {
			return []ssa.Value{v.X}
		}
		f.transferByMethods(e, v)
		return nil
	case *ssa.Call:
		if fn := v.Call.StaticCallee(); fn != nil && fn.Object() != nil && !f.isRead(fn.Object().Pkg()) {
			wrapped = streamsAmong(v.Call.Args)
		}
	}
	if len(wrapped) == 0 {
		f.waitAt(e)
	}
	return wrapped
}

// transferByMethods checks a stream of a type whose source is read, and so says whether it waits.
func (f *frame) transferByMethods(e effect, box *ssa.MakeInterface) {
	for method := range box.Type().Underlying().(*types.Interface).Methods() {
		fn := f.calleeIn(box, method)
		if fn == nil || !known.TransfersReceiver(method) {
			continue
		}
		if s := f.summaryOf(fn); s == nil || slices.ContainsFunc(s.Effects, func(d effect) bool { return d.alwaysCounts() && d.Cause.Contract == contract{} }) {
			f.waitAt(e)
		}
	}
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
