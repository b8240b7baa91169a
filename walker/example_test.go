package walker_test

import (
	"errors"
	"fmt"
	"log"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/walker"
)

type Item struct {
	Next gc.Field[Item]
	Data gc.Field[gc.Bytes]
}

// inspectList calls f on a heap that holds a list of two items, each with 100
// bytes of data, and one array that is garbage.
func inspectList(f func(*walker.Heap) error) {
	heap, err := gc.New(gc.Options{MaxSize: 16 << 20, Collector: gc.Compact})
	if err != nil {
		log.Fatal(err)
	}
	items, err := gc.Register[Item](heap)
	if err != nil {
		log.Fatal(err)
	}
	err = heap.Do(func(m *gc.Mutator) error {
		var head gc.Ptr[Item]
		for range 2 {
			p := items.New(m)
			p.In(m).Next.Set(m, head)
			p.In(m).Data.Set(m, gc.NewBytes(m, 100))
			head = p
		}
		gc.NewRoot(m, head)
		gc.NewBytes(m, 8)
		return nil
	})
	if err := errors.Join(err, heap.Inspect(f), heap.Close()); err != nil {
		log.Fatal(err)
	}
}

func ExampleWalk() {
	inspectList(func(h *walker.Heap) error {
		for o, err := range walker.Walk(h) {
			if err != nil {
				return err
			}
			if !o.IsFiller() {
				fmt.Println(o.Class(), o.Size)
			}
		}
		return nil
	})
	// Output:
	// walker_test.Item 24
	// byte[] 120
	// walker_test.Item 24
	// byte[] 120
	// byte[] 24
}

func ExampleNewHistogram() {
	inspectList(func(h *walker.Heap) error {
		hist, err := walker.NewHistogram(h)
		if err != nil {
			return err
		}
		for _, class := range hist.Classes {
			fmt.Println(class.Name, class.Count, class.Bytes)
		}
		return nil
	})
	// Output:
	// byte[] 3 264
	// walker_test.Item 2 48
}

func ExampleFaults() {
	inspectList(func(h *walker.Heap) error {
		broken := *h
		broken.Roots = []walker.Root{{Kind: walker.RootNamed, Name: "stale", Ref: 5}}
		for fault := range walker.Faults(&broken) {
			fmt.Println(fault)
		}
		return walker.Verify(h)
	})
	// Output:
	// 0x28: root 0 (named "stale") points here, where no object starts
}

func ExampleGraph() {
	inspectList(func(h *walker.Heap) error {
		graph, err := walker.NewGraph(h)
		if err != nil {
			return err
		}
		tree := graph.Dominators()
		for _, n := range tree.Largest(2) {
			o := tree.Object(n)
			path, _ := graph.PathTo(o.Addr.Ref())
			fmt.Print("root")
			for _, step := range path.Steps[:len(path.Steps)-1] {
				fmt.Print(step.FieldAt(step.Slot))
			}
			fmt.Println(" retains", tree.Retained(n), "bytes")
		}
		return nil
	})
	// Output:
	// root retains 288 bytes
	// root.Next retains 144 bytes
}
