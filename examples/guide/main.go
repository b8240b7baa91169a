// Guide builds a list outside Go's heap, collects, and reads the list back.
package main

import (
	"fmt"
	"log"

	"github.com/heapkit/heapkit/gc"
)

// A node lives in the heap, so it holds no Go pointer.
type node struct {
	next  gc.Field[node]
	value int64
}

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	heap, err := gc.New(gc.Options{MaxSize: 256 << 20})
	if err != nil {
		return err
	}
	defer heap.Close()
	nodes, err := gc.Register[node](heap)
	if err != nil {
		return err
	}

	var head *gc.Root[node] // keeps the list alive, and follows it when it moves
	err = heap.Do(func(m *gc.Mutator) error {
		head = gc.NewRoot[node](m, 0)
		for i := range int64(1000) {
			p := nodes.New(m) // a gc.Ptr[node]
			n := p.In(m)      // a *node, straight into the heap
			n.value = i
			n.next.Set(m, head.Get(m))
			head.Set(m, p)
			m.Safepoint() // objects may move here, so p and n are now stale
		}
		return nil
	})
	if err != nil {
		return err
	}
	if err := heap.Collect(); err != nil {
		return err
	}

	return heap.Do(func(m *gc.Mutator) error {
		var sum int64
		for p := head.Get(m); !p.IsNil(); p = p.In(m).next.Get() {
			sum += p.In(m).value
		}
		fmt.Println("sum:", sum)
		return nil
	})
}
