// Cache keeps products in a collected heap, with expiry, a budget and range queries, and
// saves them for its next run.
//
//	go run ./examples/cache -budget 64 products.heap
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"time"

	"github.com/heapkit/heapkit/layout"
)

func main() {
	budget := flag.Int("budget", 64, "how much to keep, in MiB")
	stores := flag.Int("stores", 1_000_000, "how many products to store")
	flag.Parse()
	if flag.NArg() != 1 || *budget < 1 || *stores < 1 {
		fmt.Fprintln(os.Stderr, "usage: cache [-budget MiB] [-stores N] FILE")
		os.Exit(2)
	}
	if err := run(os.Stdout, flag.Arg(0), layout.Size(*budget)<<20, *stores); err != nil {
		log.Fatal(err)
	}
}

// skuOf scatters the products over the order of the SKUs.
func skuOf(n int) string { return fmt.Sprintf("%08x", uint32(n)*2654435761) }

// fetch stands for the slow source of the products.
func fetch(n int) Product {
	return Product{Name: fmt.Sprintf("Product %d, in a box of %d", n, n%24), Price: int64(n%10_000 + 99), Tags: []string{"home", "sale"}[:n%3]}
}

func run(out io.Writer, path string, budget layout.Size, stores int) (err error) {
	c, err := open(path, budget, 24*time.Hour)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.heap.Close()) }()
	_, kept, err := c.get(skuOf(stores - 1))
	for n := 0; n < stores && err == nil; n++ {
		err = c.put(skuOf(n), fetch(n))
	}
	if err != nil {
		return err
	}
	found, err := c.between("00", "01")
	if err != nil {
		return err
	}
	stats := c.heap.Stats()
	_, err = fmt.Fprintf(out, "kept from the last run: %t\n%d products from 00 to 01\n%d MiB live after %d pauses, the longest %v\n",
		kept, len(found), stats.Live>>20, stats.Collections, stats.MaxPause)
	return errors.Join(err, c.heap.Save(path))
}
