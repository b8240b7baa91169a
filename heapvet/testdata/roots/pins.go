package roots

import (
	"io"

	"github.com/heapkit/heapkit/gc"
	. "github.com/heapkit/heapkit/heapvet/testdata/model"
)

func pinned(m *gc.Mutator, r io.Reader) {
	p := gc.NewBytes(m, 64)
	before := p.In(m).Slice()
	pin := m.Pin(p.Ref())
	m.Blocking(func() { r.Read(before) })
	after := gc.Ptr[gc.Bytes](pin.Ref()).In(m).Slice()
	m.Safepoint()
	Use(p, before, after)
	pin.Release()
	Use(before)
	m.Safepoint()
	Use(before) // want `before .* safepoint`
}

func onlyTheObject(m *gc.Mutator) {
	defer m.Pin(Head.Get(m).Ref()).Release()
	n := Head.Get(m).In(m)
	name := n.Bytes(m)
	m.Safepoint()
	n.Key++
	Use(name) // want `name .* safepoint`
}

func tooLate(m *gc.Mutator) {
	p := Nodes.New(m)
	m.Safepoint()
	m.Pin(p.Ref()) // want `safepoint`
}

func buffer(m *gc.Mutator) ([]byte, *gc.Pin) {
	p := gc.NewBytes(m, 64)
	return p.In(m).Slice(), m.Pin(p.Ref())
}

func outside(w io.Writer) {
	var b []byte
	var pin *gc.Pin
	Heap.Do(func(m *gc.Mutator) error {
		b, pin = buffer(m)
		Send(m, w, b)
		return nil
	})
	w.Write(b)
	pin.Release()
}

func WithPin(m *gc.Mutator, p gc.Ptr[gc.Bytes], w io.Writer) {
	pin := m.Pin(p.Ref())
	defer pin.Release()
	Send(m, w, p.In(m).Slice())
}
