package goheap

// The roots are the collector's, in the order in which they best give types:
//
//  1. Each package's variables, by the runtime's masks of its data and bss.
//  2. The goroutines, and the timers of each P.
//  3. The queues of finalizers and cleanups, and the records that hang off spans.
//  4. The words of static data that no variable has led to, and the threads' own stacks.
//  5. The objects that nothing holds but the finalizer that is yet to be queued for them.

import (
	"slices"

	"github.com/heapkit/heapkit/cmd/internal/goexe"
	"github.com/heapkit/heapkit/cmd/internal/process"
	"github.com/heapkit/heapkit/walker"
)

type root struct {
	kind walker.RootKind
	name string
	to   address
}

func (t *tracer) addRoot(kind walker.RootKind, name string, to address) {
	t.roots = append(t.roots, root{kind, name, to})
}

// hold makes a root of a pointer, unless it leads to nothing that could be in the result.
func (t *tracer) hold(kind walker.RootKind, p address, v view) {
	t.point(p, v)
	if _, inHeap := t.spans.find(p); inHeap || t.pieces[p] != 0 {
		t.addRoot(kind, "", p)
	}
}

func (t *tracer) traceRoots() {
	t.traceGlobals()
	t.drain()
	t.traceGoroutines()
	t.traceProcessors()
	t.traceQueues()
	finalizable := t.traceSpecials()
	t.drain()
	t.infer()
	for _, a := range []*area{t.data, t.bss} {
		for at := a.Start; at < a.End; at += wordSize {
			if _, inHeap := t.spans.find(a.word(at)); inHeap && a.take(at) {
				t.pointUntyped(a.word(at-wordSize), a.word(at))
				t.addRoot(RootStaticData, "", a.word(at))
			}
		}
	}
	t.finish()
	t.traceThreads()
	t.finish()
	for _, f := range slices.DeleteFunc(finalizable, func(f finalizer) bool { return t.isReached(f.object) }) {
		t.hold(walker.RootFinalizer, f.object, t.pointeeOf(f.pointerType))
	}
	t.finish()
}

func (t *tracer) traceGlobals() {
	l, module := &t.layout.module, t.layout.firstModule+t.bias
	read := func(start, end, mask field) *area {
		r := process.Range{Start: t.address(module, start), End: t.address(module, end)}
		return t.newArea(r, t.bytes(t.address(module, mask), bitmapSize(r.Size()/wordSize)))
	}
	t.data, t.bss = read(l.data, l.edata, l.dataMask), read(l.bss, l.ebss, l.bssMask)
	first := len(t.standIns)
	for _, g := range t.exe.Globals { // all take their words before any is followed
		if !g.Type.HasPointers {
			continue
		}
		v, a := single(t.forms.of(g.Type)), t.data
		if !a.Contains(g.Address + t.bias) {
			a = t.bss
		}
		if data := a.takeValue(g.Address+t.bias, v); data != nil && slices.ContainsFunc(slices.Collect(words(data)), t.mayLeadToHeap) {
			f := t.forms.renamed(v.Type, VariablePrefix+g.Name, t.variableRole(g.Name))
			t.addRoot(walker.RootGlobal, g.Name, t.addStandIn(standIn{f, data, v.isArray}))
		}
	}
	t.unscannedPieces = append(t.unscannedPieces, t.standIns[first:]...)
}

func (t *tracer) mayLeadToHeap(p address) bool {
	_, inHeap := t.spans.find(p)
	return inHeap || t.data.Contains(p) || t.bss.Contains(p)
}

func (t *tracer) traceProcessors() {
	l := &t.layout.p
	for p := range words(t.slice(t.layout.allP+t.bias, field{}, wordSize)) {
		if p == 0 { // GOMAXPROCS is growing
			continue
		}
		t.hold(RootTimers, t.address(p, l.timers), view{form: t.forms.of(t.layout.types.timerWhen), isArray: true})
		if cache := t.address(p, l.cache); cache != 0 {
			t.hold(RootRuntime, t.address(cache, l.tiny), view{})
		}
	}
}

// traceThreads keeps what the runtime has in hand on a thread's system stack or signal stack.
func (t *tracer) traceThreads() {
	l := &t.layout.m
	for m := range t.list(t.address(t.layout.allM+t.bias, oneWord), l.next) {
		for _, g := range []field{l.g0, l.signalG} {
			stack := t.stackOf(t.address(m, g))
			thread := t.threadOn(stack)
			if thread == nil {
				continue
			}
			sp := address(thread.Registers[process.SP]) &^ (wordSize - 1)
			loose := slices.Collect(words(t.peek(sp, uint64(stack.End-sp))))
			for _, word := range slices.Concat(thread.Registers[:], thread.Vectors) {
				loose = append(loose, address(word))
			}
			for _, word := range loose {
				// A root that added nothing would only take the object from its true holder.
				if !t.isReached(word) && t.isPlausible(word) {
					t.hold(RootRuntime, word, view{})
				}
			}
		}
	}
}

func (t *tracer) traceQueues() {
	l, size := &t.layout.finalizers, t.layout.types.finalizer.Size
	for block := range t.list(t.address(t.layout.allFin+t.bias, oneWord), l.next) {
		for i := range min(t.number(block, l.count), l.entries.size/size) {
			entry := block + address(l.entries.offset+i*size)
			t.holdFunc(walker.RootFinalizer, t.address(entry, l.fn))
			t.hold(walker.RootFinalizer, t.address(entry, l.arg), t.pointeeOf(t.address(entry, l.argType)))
		}
	}
	c, size := &t.layout.cleanups, t.layout.types.cleanup.Size
	for block := range t.list(t.address(t.layout.allCleanups+t.bias, oneWord), c.next) {
		for i := range min(t.number(block, c.count), c.entries.size/size) {
			t.holdCleanup(block + address(c.entries.offset+i*size))
		}
	}
}

func (t *tracer) holdFunc(kind walker.RootKind, closure address) {
	t.hold(kind, closure, t.closureAt(closure))
}

// holdCleanup holds a cleanup's functions, and the copy of its argument, whose type is that of the function's parameter.
func (t *tracer) holdCleanup(at address) {
	l := &t.layout.cleanups
	t.holdFunc(RootCleanup, t.address(at, l.call))
	t.holdFunc(RootCleanup, t.address(at, l.fn))
	code := address(t.peekNumber(t.address(at, l.fn), oneWord))
	v, known := t.cleanupArguments[code]
	if !known {
		if parameter := t.exe.FirstParameter(code - t.bias); parameter != nil {
			v = single(t.forms.of(parameter))
		}
		t.cleanupArguments[code] = v
	}
	t.hold(RootCleanup, t.address(at, l.arg), v)
}

// pointeeOf returns the view that a pointer has, given the descriptor of its type.
func (t *tracer) pointeeOf(pointerType address) view {
	if f := t.forms.described(pointerType); f != nil && f.Kind == goexe.Pointer && f.Elem != nil {
		return single(t.forms.of(f.Elem))
	}
	return view{}
}

type finalizer struct{ object, pointerType address }

// traceSpecials holds what the records on spans do, and returns the objects that have finalizers.
// A weak pointer's handle is held, but has its object's address only as a number.
func (t *tracer) traceSpecials() (finalizable []finalizer) {
	l := &t.layout.special
	for _, s := range t.spans.all {
		for special := range t.list(s.specials, l.next) {
			switch t.number(special, l.kind) {
			case l.isFinalizer:
				t.holdFunc(walker.RootFinalizer, t.address(special, l.finalizerFn))
				finalizable = append(finalizable, finalizer{s.Start + t.address(special, l.offset), t.address(special, l.finalizerType)})
			case l.isCleanup:
				t.holdCleanup(special + address(l.cleanup.offset))
			case l.isWeakHandle:
				t.hold(RootWeakHandle, t.address(special, l.handle), single(t.forms.of(numberType)))
			}
		}
	}
	return finalizable
}
