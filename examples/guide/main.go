// Guide keeps a cache outside Go's heap, and reads an entry back.
package main

import (
	"fmt"
	"log"

	"github.com/heapkit/heapkit/cache"
)

// A Product is an ordinary Go value. The cache keeps a copy of it.
type Product struct {
	Name string
	Tags []string
}

func main() {
	products, err := cache.New(cache.Options[string, Product]{MaxSize: 256 << 20})
	if err != nil {
		log.Fatal(err)
	}
	if err := products.Set("p-1", Product{"Kettle", []string{"kitchen"}}); err != nil {
		log.Fatal(err)
	}
	if p, found := products.Get("p-1"); found {
		fmt.Println(p)
	}
}
