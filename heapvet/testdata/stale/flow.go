package stale

import (
	"bytes"
	"io"

	"github.com/heapkit/heapkit/gc"
	. "github.com/heapkit/heapkit/heapvet/testdata/model"
	"github.com/heapkit/heapkit/layout"
)

func straight(m *gc.Mutator) {
	p := Nodes.New(m)
	Poll(m)
	p.In(m).Key = 1 // want `^p \(from Nodes.New\(m\) at flow.go:\d+\) is used after a possible safepoint at flow.go:\d+ \(model.Poll → model.poll → gc.Mutator.Safepoint\); keep the object in a gc.Handle or gc.Root, and fetch it again$`
	p.In(m).Key = 2
}

func straightOK(m *gc.Mutator) {
	p := Nodes.New(m)
	Calm(m)
	p.In(m).Key = 1
	h := gc.NewHandle(m, p)
	Poll(m)
	h.Get(m).In(m).Key = 2
	Use(p.IsNil(), p == 0)
}

func reserve(m *gc.Mutator) error {
	d := Open(m)
	if err := m.Reserve(d.Nums.Cost(m, 1)); err != nil {
		return err
	}
	d.Nums.Push(m) // want `d .* after a possible safepoint .*Reserve`
	return nil
}

func reserveOK(m *gc.Mutator) (*DB, error) {
	d := Open(m)
	if err := m.Reserve(d.Nums.Cost(m, 1)); err != nil {
		return d, err
	}
	d = Open(m)
	d.Nums.Push(m)
	return d, nil
}

func loop(m *gc.Mutator) {
	n := Head.Get(m).In(m)
	for range 10 {
		n.Key++ // want `n .* safepoint`
		m.Safepoint()
	}
}

func loopOK(m *gc.Mutator) {
	n := Head.Get(m).In(m)
	for range 10 {
		n.Key++
		m.Safepoint()
		n = Head.Get(m).In(m)
	}
}

func branch(m *gc.Mutator, due, other bool) {
	p := Head.Get(m)
	if due {
		m.Collect()
	}
	if other {
		p = Head.Get(m)
	}
	Use(p.In(m).Key) // want `p .* safepoint`
}

func branchOK(m *gc.Mutator, due bool) {
	p := Head.Get(m)
	if due {
		m.Collect()
	}
	if due {
		p = Head.Get(m)
	}
	Use(p.In(m).Key)
}

func sometimes(m *gc.Mutator, i int) bool {
	if i%64 != 0 {
		return false
	}
	m.Safepoint()
	return true
}

func result(m *gc.Mutator, i int) {
	p := Head.Get(m)
	if !sometimes(m, i) {
		p = Head.Get(m)
	}
	Use(p.In(m).Key) // want `p .* safepoint`
}

func resultOK(m *gc.Mutator, i int) {
	p, moved := Head.Get(m), false
	if sometimes(m, i) {
		moved = true
	}
	if moved {
		p = Head.Get(m)
	}
	Use(p.In(m).Key)
}

func build(m *gc.Mutator) gc.Ptr[Node] {
	m.Safepoint()
	return Nodes.New(m)
}

func expression(m *gc.Mutator) {
	Head.Get(m).In(m).Next.Set(m, build(m)) // want `Head.Get\(m\).In\(m\) is used after .*stale.build`
}

func expressionOK(m *gc.Mutator) {
	p := build(m)
	Head.Get(m).In(m).Next.Set(m, p)
}

func blocking(m *gc.Mutator, w io.Writer) {
	b := bytes.TrimSpace(Head.Get(m).In(m).Bytes(m))
	m.Blocking(func() {
		w.Write(b) // want `b .* safepoint .*Blocking`
	})
	m.Blocking(func() {
		Nodes.New(m) // want `the mutator m is used inside Blocking`
	})
}

func blockingOK(m *gc.Mutator, w io.Writer) {
	b := bytes.Clone(Head.Get(m).In(m).Bytes(m))
	m.Blocking(func() { w.Write(b) })
	m.Blocking(func() { Heap.Do(func(m *gc.Mutator) error { Calm(m); return nil }) })
}

func callee(m *gc.Mutator, w io.Writer) {
	Send(m, w, Head.Get(m).In(m).Bytes(m)) // want `safepoint .*model.Send → gc.Mutator.Blocking`
	Send(m, w, Head.Get(m).In(m).Copy(m))
}

func bump(m *gc.Mutator, p *Point) {
	m.Safepoint()
	p.X++ // want `p .* safepoint`
}

func bumpOK(m *gc.Mutator, p *Point) {
	m.Safepoint()
	p.X++
}

func bumps(m *gc.Mutator) {
	bump(m, Points.New(m).In(m))
	bumpOK(m, new(Point))
}

func Parameter(m *gc.Mutator, p gc.Ptr[Node], n *Node, text []byte) {
	m.Safepoint()
	Use(p)     // want `p is used after`
	Use(n.Key) // want `n is used after`
	Use(text)
}

func returned(m *gc.Mutator) gc.Ptr[Node] {
	defer m.Safepoint()
	p := Nodes.New(m)
	return p // want `safepoint`
}

func deferred(m *gc.Mutator) {
	n := Head.Get(m).In(m)
	defer func() { n.Key++ }() // want `n .* safepoint`
	defer func() { Head.Get(m).In(m).Key++ }()
	m.Safepoint()
}

func untyped(m *gc.Mutator, k *gc.Klass, slot layout.Size) {
	r := k.New(m)
	v, w, data := m.LoadValue(r, slot), m.LoadValue(r, slot), m.Data(r)
	m.Safepoint()
	m.Hash(r)       // want `r .* safepoint`
	m.Hash(v.Ref()) // want `safepoint`
	data[0] = 1     // want `data .* safepoint`
	if w.IsInt() {
		Use(w, layout.IntValue(w.Int()), len(data))
	}
}

func twoHeaps(other *gc.Heap, nodes *gc.Type[Node]) {
	Heap.Do(func(from *gc.Mutator) error {
		return other.Do(func(to *gc.Mutator) error {
			for p := Head.Get(from); !p.IsNil(); p = p.In(from).Next.Get() {
				q := nodes.New(to)
				to.Safepoint()
				Use(q) // want `q .* safepoint`
			}
			return nil
		})
	})
}

func silenced(m *gc.Mutator) {
	p, q := Nodes.New(m), Head.Get(m)
	m.Safepoint()
	Use(p) //heapvet:ignore this collector never moves
	//heapvet:ignore nor here
	Use(p)
	Use(p) // want `p .* safepoint`
	//heapvet:ignore // want `needs a reason`
	Use(q) // want `q .* safepoint`
}
