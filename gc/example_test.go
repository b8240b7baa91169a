package gc_test

import (
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

func ExampleHeap_Save() {
	type Counter struct{ Runs int }
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	start := func(path string) error {
		heap, err := gc.Open(path, gc.Options{})
		if errors.Is(err, os.ErrNotExist) {
			heap, err = gc.New(gc.Options{})
		}
		if err != nil {
			return err
		}
		defer heap.Close()
		counters, err := gc.Register[Counter](heap)
		if err != nil {
			return err
		}
		err = heap.Do(func(m *gc.Mutator) error {
			root, err := gc.NamedRoot[Counter](m, "counter")
			if err != nil {
				return err
			}
			if root.Get(m).IsNil() {
				root.Set(m, counters.New(m))
			}
			counter := root.Get(m).In(m)
			counter.Runs++
			fmt.Println("run", counter.Runs)
			return nil
		})
		if err != nil {
			return err
		}
		return heap.Save(path)
	}
	path := filepath.Join(dir, "counter.heap")
	fmt.Println(errors.Join(start(path), start(path)))
	// Output:
	// run 1
	// run 2
	// <nil>
}

// An interpreter defines its klasses at run time and reports its own stack.
func ExampleHeap_AddRootScanner() {
	heap, err := gc.New(gc.Options{MaxSize: 1 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer heap.Close()
	const car, cdr = 16, 24
	cons, err := heap.Define(layout.Klass{Name: "cons", Fields: []layout.Field{
		{Name: "car", Type: layout.Tagged, Offset: car},
		{Name: "cdr", Type: layout.Tagged, Offset: cdr},
	}})
	if err != nil {
		log.Fatal(err)
	}
	stack := make([]gc.Value, 1)
	heap.AddRootScanner(func(v *gc.RootVisitor) { v.Values(stack) })

	err = heap.Do(func(m *gc.Mutator) error {
		for i := int64(0); ; i++ {
			if err := m.Reserve(cons.Size(0)); err != nil {
				return err
			}
			cell := cons.New(m)
			m.StoreValue(cell, car, layout.IntValue(i))
			m.StoreValue(cell, cdr, stack[0])
			stack[0] = layout.RefValue(cell)
		}
	})
	fmt.Println(err)
	// Output: out of memory: no room for 32 bytes in a heap of 1048576
}

// A pinned array can be handed to I/O while collections go on.
func ExampleMutator_Pin() {
	heap, err := gc.New(gc.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer heap.Close()
	err = heap.Do(func(m *gc.Mutator) (err error) {
		p := gc.NewBytes(m, 6)
		defer m.Pin(p.Ref()).Release()
		buffer := p.In(m).Slice()
		copy(buffer, "hello\n")
		m.Blocking(func() { _, err = os.Stdout.Write(buffer) })
		return err
	})
	fmt.Println(err)
	// Output:
	// hello
	// <nil>
}
