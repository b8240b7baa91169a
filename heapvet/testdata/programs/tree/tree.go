// Package tree is a search tree.
package tree

import (
	"container/list"
	"errors"
	"fmt"
	"io"
	"iter"
	"sync"
	"time"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

type node struct {
	left, right gc.Field[node]
	key         int64
	height      int32
	label       container.String
}

type Tree struct {
	heap  *gc.Heap
	nodes *gc.Type[node]
	root  *gc.Root[node]
	mu    sync.RWMutex
}

func (t *Tree) update(f func(m *gc.Mutator) error) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	for attempt := 0; ; attempt++ {
		if err := t.heap.Do(f); !errors.Is(err, gc.ErrOutOfMemory) || attempt == 2 {
			return err
		}
		time.Sleep(time.Millisecond)
	}
}

func (t *Tree) insert(m *gc.Mutator, p gc.Ptr[node], key int64) gc.Ptr[node] {
	if p.IsNil() {
		p = t.nodes.New(m)
		p.In(m).key = key
		return p
	}
	if n := p.In(m); key < n.key {
		n.left.Set(m, t.insert(m, n.left.Get(), key))
	} else {
		n.right.Set(m, t.insert(m, n.right.Get(), key))
	}
	return p
}

func (t *Tree) InsertAll(keys []int64) error {
	return t.update(func(m *gc.Mutator) error {
		for _, k := range keys {
			if err := m.Reserve(t.nodes.Size()); err != nil {
				return fmt.Errorf("key %d: %w", k, err)
			}
			t.root.Set(m, t.insert(m, t.root.Get(m), k))
		}
		return nil
	})
}

func (t *Tree) alloc(m *gc.Mutator) (gc.Ptr[node], error) {
	if err := m.Reserve(t.nodes.Size()); err != nil {
		return 0, err
	}
	return t.nodes.New(m), nil
}

func (t *Tree) InsertBySlot(key int64) error {
	return t.update(func(m *gc.Mutator) error {
		slot := &t.root.Get(m).In(m).left
		for !slot.Get().IsNil() {
			slot = &slot.Get().In(m).right
		}
		p, err := t.alloc(m)
		if err != nil {
			return err
		}
		slot.Set(m, p) // want "safepoint"
		return nil
	})
}

func (t *Tree) build(m *gc.Mutator, depth int) gc.Ptr[node] {
	m.Safepoint()
	if depth == 0 {
		return t.nodes.New(m)
	}
	defer m.OpenScope().Close()
	left := gc.NewHandle(m, t.build(m, depth-1))
	right := t.build(m, depth-1)
	p := t.nodes.New(m)
	p.In(m).left.Set(m, left.Get(m))
	p.In(m).right.Set(m, right)
	return p
}

func (t *Tree) buildBare(m *gc.Mutator, depth int) gc.Ptr[node] {
	m.Safepoint()
	if depth == 0 {
		return t.nodes.New(m)
	}
	var kids [2]gc.Ptr[node]
	for i := range kids {
		kids[i] = t.buildBare(m, depth-1)
	}
	p := t.nodes.New(m)
	p.In(m).left.Set(m, kids[0]) // want "safepoint"
	return p
}

func (t *Tree) remove(m *gc.Mutator, n, successor *node) {
	n.key, n.height = successor.key, successor.height
	n.label.Share(m, &successor.label)
	n.left, n.right = n.right, n.left // want "barrier"
}

func (n *node) walk(m *gc.Mutator, yield func(*node) bool) bool {
	if l := n.left.Get(); !l.IsNil() && !l.In(m).walk(m, yield) {
		return false
	}
	if !yield(n) {
		return false
	}
	r := n.right.Get()
	return r.IsNil() || r.In(m).walk(m, yield)
}

func (t *Tree) all(m *gc.Mutator) iter.Seq[*node] {
	return func(yield func(*node) bool) { t.root.Get(m).In(m).walk(m, yield) }
}

func (t *Tree) Labels() (labels []string, err error) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	err = t.heap.Do(func(m *gc.Mutator) error {
		for n := range t.all(m) {
			labels = append(labels, n.label.Get(m))
		}
		for n := range t.all(m) {
			if n.key < 0 {
				m.Collect()
				break
			}
		}
		return nil
	})
	return labels, err
}

func (t *Tree) Breadth(w io.Writer) error {
	return t.heap.Do(func(m *gc.Mutator) error {
		queue := []gc.Ptr[node]{t.root.Get(m)}
		for len(queue) > 0 {
			n := queue[0].In(m) // want "safepoint"
			queue = append(queue[1:], n.left.Get(), n.right.Get())
			key := n.key
			m.Blocking(func() { fmt.Fprintln(w, key) })
		}
		return nil
	})
}

func (t *Tree) Levels() error {
	return t.heap.Do(func(m *gc.Mutator) error {
		level := []gc.Ptr[node]{t.root.Get(m)}
		for len(level) > 0 {
			var next []gc.Ptr[node]
			for _, p := range level {
				next = append(next, p.In(m).left.Get()) // want "safepoint"
			}
			level = next
			m.Safepoint()
		}
		return nil
	})
}

func (t *Tree) ByList() error {
	return t.heap.Do(func(m *gc.Mutator) error {
		todo := list.New()
		todo.PushBack(t.root.Get(m))
		for todo.Len() > 0 {
			m.Safepoint()
			p := todo.Remove(todo.Front()).(gc.Ptr[node])
			todo.PushBack(p.In(m).left.Get()) // want "safepoint"
		}
		return nil
	})
}

type Iterator struct {
	tree *Tree
	path []gc.Ptr[node]
}

func (t *Tree) Iterator() *Iterator {
	it := &Iterator{tree: t}
	t.heap.Do(func(m *gc.Mutator) error {
		for p := t.root.Get(m); !p.IsNil(); p = p.In(m).left.Get() {
			it.path = append(it.path, p) // want "outlives"
		}
		return nil
	})
	return it
}

func (it *Iterator) Next() (key int64) {
	it.tree.heap.Do(func(m *gc.Mutator) error {
		key = it.path[len(it.path)-1].In(m).key
		it.path = it.path[:len(it.path)-1]
		return nil
	})
	return key
}

func (t *Tree) Smallest() (key int64, err error) {
	var p gc.Ptr[node]
	err = t.heap.Do(func(m *gc.Mutator) error {
		for p = t.root.Get(m); !p.In(m).left.Get().IsNil(); {
			p = p.In(m).left.Get()
		}
		key = p.In(m).key
		return nil
	})
	return key, err
}

func (t *Tree) Has(key int64) bool {
	var found gc.Ptr[node]
	t.heap.Do(func(m *gc.Mutator) error {
		found = t.root.Get(m)
		return nil
	})
	return !found.IsNil()
}
