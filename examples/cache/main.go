// Cache keeps a least-recently-used cache in a collected heap, and shares it among
// goroutines that ask for some keys far more often than others.
//
//	go run ./examples/cache -capacity 64 -goroutines 8
package main

import (
	"cmp"
	"flag"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

func main() {
	capacity := flag.Int("capacity", 32, "of the cache, in MiB")
	goroutines := flag.Int("goroutines", 8, "that share the cache")
	requests := flag.Int("requests", 250_000, "from each goroutine")
	flag.Parse()
	if flag.NArg() > 0 || min(*capacity, *goroutines, *requests) < 1 {
		flag.Usage()
		os.Exit(2)
	}
	if err := run(os.Stdout, layout.Size(*capacity)<<20, *goroutines, *requests); err != nil {
		log.Fatal(err)
	}
}

func run(out io.Writer, capacity layout.Size, goroutines, requests int) error {
	heap, err := gc.New(gc.Options{MaxSize: 3 * capacity})
	if err != nil {
		return err
	}
	defer heap.Close()
	c, err := newCache(heap, capacity, 16)
	if err != nil {
		return err
	}
	hits, err := load(c, goroutines, requests)
	if err != nil {
		return err
	}
	stats := heap.Stats()
	_, err = fmt.Fprintf(out, "%d hits in %d requests\n%d KiB in the heap after %d collections, the longest %v\n",
		hits, goroutines*requests, stats.Used>>10, stats.Collections, stats.MaxPause)
	return err
}

// fetch stands for the slow source of the values.
func fetch(key string) string { return strings.Repeat(key+".", 20) }

// load makes the requests, and checks every value that the cache gives.
func load(c *cache, goroutines, requests int) (int64, error) {
	var hits atomic.Int64
	request := func(key string) error {
		value, ok, err := c.get(key)
		switch {
		case err != nil:
			return err
		case !ok:
			return c.put(key, fetch(key))
		case value != fetch(key):
			return fmt.Errorf("%s has the wrong value %q", key, value)
		}
		hits.Add(1)
		return nil
	}
	errs := make([]error, goroutines)
	var group sync.WaitGroup
	for i := range goroutines {
		group.Go(func() {
			keys := rand.NewZipf(rand.New(rand.NewPCG(uint64(i), 0)), 1.1, 1, 1<<24)
			for n := 0; n < requests && errs[i] == nil; n++ {
				errs[i] = request(strconv.FormatUint(keys.Uint64(), 10))
			}
		})
	}
	group.Wait()
	return hits.Load(), cmp.Or(errs...)
}
