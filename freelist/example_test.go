package freelist_test

import (
	"errors"
	"fmt"
	"sync"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/freelist"
)

func Example() {
	heap, err := freelist.New(freelist.Options{})
	if err != nil {
		panic(err)
	}
	defer heap.Close()

	b, err := heap.Alloc(5)
	if err != nil {
		panic(err)
	}
	copy(b, "hello")
	if b, err = heap.Realloc(b, 12); err != nil {
		panic(err)
	}
	copy(b[5:], ", world")
	fmt.Printf("%s\n", b)

	fmt.Println(heap.Free(b[7:]) != nil, heap.Free(b), errors.Is(heap.Free(b), alloc.ErrDoubleFree))
	// Output:
	// hello, world
	// true <nil> true
}

// One goroutine allocates, and another frees.
func ExampleShared() {
	heap, err := freelist.NewShared(freelist.Options{})
	if err != nil {
		panic(err)
	}
	defer heap.Close()

	messages := make(chan string)
	var consumer sync.WaitGroup
	consumer.Go(func() {
		for m := range messages {
			fmt.Println(m)
			if err := alloc.FreeString(heap, m); err != nil {
				panic(err)
			}
		}
	})
	for _, text := range []string{"one", "two"} {
		m, err := alloc.NewString(heap, text)
		if err != nil {
			panic(err)
		}
		messages <- m
	}
	close(messages)
	consumer.Wait()
	fmt.Println(heap.Stats().Blocks, "blocks are live")
	// Output:
	// one
	// two
	// 0 blocks are live
}

// Each goroutine allocates through a Local of its own. The blocks outlive it.
func ExampleShared_Local() {
	heap, err := freelist.NewShared(freelist.Options{})
	if err != nil {
		panic(err)
	}
	defer heap.Close()

	results := make([]string, 3)
	var workers sync.WaitGroup
	for i := range results {
		workers.Go(func() {
			local := heap.Local()
			defer local.Close()
			text, err := alloc.NewString(local, fmt.Sprint("result ", i))
			if err != nil {
				panic(err)
			}
			results[i] = text
		})
	}
	workers.Wait()
	for _, text := range results {
		fmt.Println(text)
		if err := alloc.FreeString(heap, text); err != nil {
			panic(err)
		}
	}
	// Output:
	// result 0
	// result 1
	// result 2
}

// In debug mode, Close lists the blocks that were never freed.
func Example_leaks() {
	heap, err := freelist.New(freelist.Options{Debug: true})
	if err != nil {
		panic(err)
	}
	if _, err := heap.Alloc(100); err != nil {
		panic(err)
	}
	fmt.Printf("%.45s\n", heap.Close()) // the rest has the stack of each leak
	// Output: memory leak: 100 bytes in 1 block never freed
}
