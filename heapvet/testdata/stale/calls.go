package stale

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/gc"
	. "github.com/heapkit/heapkit/heapvet/testdata/model"
)

func iterator(m *gc.Mutator) {
	for range Open(m).Index.All(m) { // want `Index.All\(m\) .*safepoint`
		m.Safepoint()
	}
	for range slices.Values(Open(m).Nums.Slice(m)) { // want `safepoint`
		m.Safepoint()
	}
	for range All(m) { // want `safepoint`
		m.Safepoint()
	}
	for n := range Rooted(m) {
		m.Safepoint()
		n.Key++ // want `n .* safepoint`
	}
	seq := Open(m).Nums.All(m)
	m.Safepoint()
	for range seq { // want `seq .* safepoint`
	}
}

func iteratorOK(m *gc.Mutator, text string) gc.Ptr[Node] {
	for _, p := range Open(m).Index.All(m) {
		if p.X > 0 {
			m.Collect()
			break
		}
	}
	for n := range All(m) {
		if n.Key > 0 {
			m.Collect()
			break
		}
	}
	for n := range Rooted(m) {
		n.Key++
		m.Safepoint()
	}
	for line := range strings.Lines(text) {
		m.Safepoint()
		if p := Head.Get(m); p.In(m).Name.Equal(m, line) {
			return p
		}
	}
	return 0
}

func carried(m *gc.Mutator, lines iter.Seq[string]) {
	d := Open(m)
	for line := range lines {
		d.Index.Put(m, line) // want `d .* safepoint`
		m.Safepoint()
	}
}

func closure(m *gc.Mutator) {
	p := Head.Get(m)
	read := func() int64 { return p.In(m).Key } // want `p .* safepoint`
	poll := m.Safepoint
	poll()
	read()
}

func closureOK(m *gc.Mutator) {
	p := Head.Get(m)
	read := func() int64 { return p.In(m).Key }
	poll := func() { m.Safepoint(); p = Head.Get(m) }
	poll()
	read()
}

func recursiveClosure(m *gc.Mutator) {
	var walk func(p gc.Ptr[Node])
	walk = func(p gc.Ptr[Node]) {
		if p.IsNil() {
			m.Safepoint()
			return
		}
		walk(p.In(m).Next.Get())
		p.In(m).Key++ // want `p .* safepoint`
	}
	walk(Head.Get(m))
}

func even(m *gc.Mutator, n int) {
	if n > 0 {
		p := Nodes.New(m)
		odd(m, n-1)
		Use(p) // want `stale.odd → gc.Mutator.Safepoint`
	}
}

func odd(m *gc.Mutator, n int) {
	even(m, n-1)
	m.Safepoint()
}

type visitor interface {
	visit(*gc.Mutator)
	fmt.Stringer
}

type pollingVisitor struct{ fmt.Stringer }

func (pollingVisitor) visit(m *gc.Mutator) { m.Safepoint() }

func dynamic(m *gc.Mutator, v visitor, handed func(*gc.Mutator), notHanded func()) {
	p := Head.Get(m)
	notHanded()
	Use(v.String(), p)
	v.visit(m)
	Use(p) // want `pollingVisitor.visit → gc.Mutator.Safepoint`
	p = Head.Get(m)
	handed(m)
	Use(p) // want `a function value`
}

var pollingHooks = []func(*gc.Mutator){Poll}

func each(m *gc.Mutator, f func(*gc.Mutator)) {
	for p := Head.Get(m); !p.IsNil(); p = p.In(m).Next.Get() { // want `p .* safepoint`
		f(m)
	}
}

func eachOK(m *gc.Mutator, f func(*gc.Mutator)) {
	for p := Head.Get(m); !p.IsNil(); p = p.In(m).Next.Get() {
		f(m)
	}
}

func eaches(m *gc.Mutator) {
	each(m, Poll)
	eachOK(m, Calm)
}

func wrappers() {
	With(func(m *gc.Mutator, d *DB) {
		Outside(m, func() {})
		d.Nums.Push(m) // want `d .* safepoint`
	})
	With(func(m *gc.Mutator, d *DB) {
		d.Nums.Push(m)
		Outside(m, func() {})
	})
}

func keep[T any](m *gc.Mutator, t *gc.Type[T]) (*T, *T) {
	p, h := t.New(m), gc.NewHandle(m, t.New(m))
	m.Safepoint()
	return p.In(m), h.Get(m).In(m) // want `p .* safepoint`
}

type worker struct {
	m    *gc.Mutator
	tick func()
	name func() string
}

func newWorker(m *gc.Mutator) *worker {
	return &worker{m: m, tick: m.Safepoint, name: func() string { return "" }}
}

func (w *worker) Run() {
	p := Head.Get(w.m)
	Use(w.name(), p)
	w.tick()
	Use(p) // want `p .* safepoint`
}
