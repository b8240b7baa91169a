// Guide keeps a cache outside Go's heap, and reads an entry back.
package main

import (
	"errors"
	"fmt"
	"log"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

// A Product is an ordinary Go value. A Box keeps a copy of one in the heap.
type Product struct {
	Name string
	Tags []string
}

type products = container.Map[string, container.Box[Product]]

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
	tables, err := gc.Register[products](heap)
	if err != nil {
		return err
	}

	var root *gc.Root[products] // keeps the map alive, and follows it when it moves
	err = heap.Do(func(m *gc.Mutator) error {
		root = gc.NewRoot(m, tables.New(m))
		cache := root.Get(m).In(m) // a *products, valid until this Do returns
		cache.Store(m, "p-1", func(box *container.Box[Product]) {
			box.Set(m, Product{"Kettle", []string{"kitchen"}})
		})
		return nil
	})
	if err != nil {
		return err
	}

	return heap.Do(func(m *gc.Mutator) error {
		box := root.Get(m).In(m).Get(m, "p-1")
		if box == nil {
			return errors.New("p-1 is not cached")
		}
		fmt.Println(box.Get(m)) // a copy on Go's heap, which may be kept
		return nil
	})
}
