package escape

import (
	"sync"

	"github.com/heapkit/heapkit/gc"
	. "github.com/heapkit/heapkit/heapvet/testdata/model"
)

func variable() {
	var p gc.Ptr[Node]
	var name []byte
	var h gc.Handle[Node]
	var saved *gc.Mutator
	Heap.Do(func(m *gc.Mutator) error {
		p = Nodes.New(m)        // want `outlives the Do at escape.go:\d+ .*; keep the object in a \*gc.Root, or copy the data out`
		name = p.In(m).Bytes(m) // want `outlives the Do`
		h = gc.NewHandle(m, p)  // want `outlives the Do`
		saved = m               // want `the mutator m outlives the Do`
		return nil
	})
	_ = p
	Use(name, h, saved)
}

func variableOK() {
	var root *gc.Root[Node]
	var name []byte
	var number gc.Value
	Heap.Do(func(m *gc.Mutator) error {
		root = gc.NewRoot(m, Nodes.New(m))
		name = append(name, root.Get(m).In(m).Bytes(m)...)
		number = m.LoadValue(root.Get(m).Ref(), 16)
		return nil
	})
	Use(root, name, number.Int())
}

type Store struct {
	head  gc.Ptr[Node]
	root  *gc.Root[Node]
	all   []*Node
	work  []gc.Ptr[Node]
	m     *gc.Mutator
	cache sync.Map
}

func (s *Store) Fill() error {
	return Heap.Do(func(m *gc.Mutator) error {
		s.head = Nodes.New(m)                    // want `outlives the Do`
		s.all = append(s.all, Head.Get(m).In(m)) // want `outlives the Do`
		s.cache.Store("head", Head.Get(m))       // want `outlives the Do`
		return nil
	})
}

func (s *Store) FillOK() error {
	return Heap.Do(func(m *gc.Mutator) error {
		s.m = m
		s.root = gc.NewRoot(s.m, Nodes.New(s.m))
		s.work = append(s.work[:0], Head.Get(m))
		return nil
	})
}

func Lookup(k string) (point *Point) {
	With(func(m *gc.Mutator, d *DB) {
		point = d.Index.Get(m, k) // want `outlives the Do`
	})
	return point
}

func LookupOK(k string) (point Point) {
	With(func(m *gc.Mutator, d *DB) { point = *d.Index.Get(m, k) })
	return point
}

func generic() {
	Use(View(func(m *gc.Mutator) *DB { return Open(m) })) // want `outlives the Do`
	Use(View(func(m *gc.Mutator) int { return Open(m).Nums.Len() }))
}

func Enters(p gc.Ptr[Node]) {
	Heap.Do(func(m *gc.Mutator) error {
		p.In(m).Key++ // want `comes from outside the Do`
		return nil
	})
}

func goroutines(m *gc.Mutator, group *sync.WaitGroup) {
	go Calm(m) // want `the mutator m leaves its goroutine at .*; call Heap.Do on the other goroutine`
	go func() {
		Calm(m) // want `the mutator m leaves its goroutine`
	}()
	group.Go(func() {
		m.Safepoint() // want `the mutator m leaves its goroutine`
	})
	n := Head.Get(m).In(m)
	go func() {
		n.Key++ // want `n .* leaves its goroutine`
	}()
}

func goroutinesOK(m *gc.Mutator, group *sync.WaitGroup) {
	root, heap, key := gc.NewRoot(m, Nodes.New(m)), m.Heap(), Head.Get(m).In(m).Key
	group.Go(func() {
		heap.Do(func(m *gc.Mutator) error { root.Get(m).In(m).Key = key; return nil })
	})
}

func channels(m *gc.Mutator, ptrs chan gc.Ptr[Node], roots chan *gc.Root[Node]) {
	p := Nodes.New(m)
	select {
	case ptrs <- p: // want `p .* leaves its goroutine`
	default:
	}
	select {
	case roots <- gc.NewRoot(m, p):
	default:
	}
}

func finalizers(m *gc.Mutator) {
	p := Nodes.New(m)
	m.AddFinalizer(p.Ref(), func(m *gc.Mutator, r gc.Ref) {
		gc.Ptr[Node](r).In(m).Key++
		p.In(m).Key++ // want `p .* leaves its goroutine`
	})
}
