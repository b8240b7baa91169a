// Tool keeps its heap in global variables.
package main

import (
	"net/http"
	"sync"
	"time"

	"github.com/heapkit/heapkit/gc"
)

type word struct {
	next  gc.Field[word]
	count int
}

var (
	heap    *gc.Heap
	mutator *gc.Mutator
	words   *gc.Type[word]
	first   *gc.Root[word]
	newest  gc.Ptr[word]
	stack   []gc.Ref
	mu      sync.Mutex
)

func fresh() gc.Ptr[word] {
	mutator.Safepoint()
	return words.New(mutator)
}

func push(p gc.Ptr[word]) { stack = append(stack, p.Ref()) }

func pop() gc.Ptr[word] {
	r := stack[len(stack)-1]
	stack = stack[:len(stack)-1]
	return gc.Ptr[word](r)
}

func pair() {
	push(fresh())
	b := fresh()
	b.In(mutator).next.Set(mutator, pop())
	c := fresh()
	c.In(mutator).next.Set(mutator, b) // want "safepoint"
}

func count(m *gc.Mutator) {
	mu.Lock()
	defer mu.Unlock()
	first.Get(m).In(m).count++
}

func remember(m *gc.Mutator) {
	newest = words.New(m) // want "outlives"
}

func pause() { time.Sleep(time.Second) }

func main() {
	heap, _ = gc.New(gc.Options{})
	heap.AddRootScanner(func(v *gc.RootVisitor) {
		for i := range stack {
			v.Ref(&stack[i])
		}
	})
	heap.Do(func(m *gc.Mutator) error {
		mutator = m
		pair()
		count(m)
		m.Safepoint()
		m.Blocking(pause)
		return nil
	})
	pause()
	http.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		heap.Do(func(m *gc.Mutator) error { remember(m); return nil })
	})
	lines := make(chan string)
	heap.Do(func(m *gc.Mutator) error {
		for {
			var ok bool
			if m.Blocking(func() { _, ok = <-lines }); !ok {
				return nil
			}
			count(m)
		}
	})
}
