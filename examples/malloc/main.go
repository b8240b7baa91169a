// Malloc counts the words on standard input in a hash table that lies wholly
// outside Go's heap, and prints the most frequent ones.
//
//	go run ./examples/malloc < README.md
//
// With HEAPKIT_DEBUG=1 and -leak, it shows a leak report.
package main

import (
	"bufio"
	"cmp"
	"errors"
	"flag"
	"fmt"
	"hash/maphash"
	"io"
	"log"
	"os"
	"slices"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/freelist"
)

// entry is a slot of the table. It may hold no Go pointer, so it names its word
// by a range of the table's text.
type entry struct{ start, end, count int }

// counter is a hash table with linear probing, made of two blocks.
type counter struct {
	bytes   alloc.Typed[byte]
	entries alloc.Typed[entry]

	text            []byte
	table           []entry
	textUsed, words int
	seed            maphash.Seed
}

func newCounter(heap alloc.Allocator) (*counter, error) {
	bytes, err := alloc.For[byte](heap)
	if err != nil {
		return nil, err
	}
	entries, err := alloc.For[entry](heap)
	if err != nil {
		return nil, err
	}
	return &counter{bytes: bytes, entries: entries, seed: maphash.MakeSeed()}, nil
}

func (c *counter) word(e entry) []byte { return c.text[e.start:e.end] }

// find returns the word's entry, or the empty one where it belongs.
func (c *counter) find(word []byte) *entry {
	for i := maphash.Bytes(c.seed, word); ; i++ {
		if e := &c.table[i%uint64(len(c.table))]; e.count == 0 || slices.Equal(c.word(*e), word) {
			return e
		}
	}
}

// makeRoom grows the blocks, if need be, to take one more word of n bytes.
func (c *counter) makeRoom(n int) error {
	if need := c.textUsed + n; need > len(c.text) {
		text, err := c.bytes.ResizeSlice(c.text, 2*need)
		if err != nil {
			return err // and c.text is still valid
		}
		c.text = text
	}
	if 2*c.words < len(c.table) {
		return nil
	}
	old := c.table
	table, err := c.entries.NewSlice(max(16, 2*len(old)))
	if err != nil {
		return err
	}
	c.table = table
	for _, e := range old {
		if e.count > 0 {
			*c.find(c.word(e)) = e
		}
	}
	return c.entries.FreeSlice(old)
}

func (c *counter) addAll(r io.Reader) error {
	words := bufio.NewScanner(r)
	words.Split(bufio.ScanWords)
	for words.Scan() {
		word := words.Bytes()
		if err := c.makeRoom(len(word)); err != nil {
			return err
		}
		e := c.find(word)
		if e.count++; e.count == 1 {
			e.start, e.end = c.textUsed, c.textUsed+copy(c.text[c.textUsed:], word)
			c.textUsed = e.end
			c.words++
		}
	}
	return words.Err()
}

// printTop sorts the table in place, so no word can be added afterwards.
func (c *counter) printTop(w io.Writer, n int) {
	slices.SortFunc(c.table, func(a, b entry) int { return cmp.Or(b.count-a.count, a.start-b.start) })
	for _, e := range c.table[:min(n, c.words)] {
		fmt.Fprintf(w, "%7d %s\n", e.count, c.word(e))
	}
}

func (c *counter) free() error {
	return errors.Join(c.bytes.FreeSlice(c.text), c.entries.FreeSlice(c.table))
}

func run(w io.Writer, r io.Reader, leak bool) (err error) {
	heap, err := freelist.New(freelist.Options{})
	if err != nil {
		return err
	}
	// In debug mode, Close reports the blocks that were never freed.
	defer func() { err = errors.Join(err, heap.Close()) }()

	c, err := newCounter(heap)
	if err != nil {
		return err
	}
	if !leak {
		defer func() { err = errors.Join(err, c.free()) }()
	}
	if err := c.addAll(r); err != nil {
		return err
	}
	c.printTop(w, 10)
	fmt.Fprintf(w, "%d different words in %d bytes\n", c.words, heap.Stats().Requested)
	return nil
}

func main() {
	leak := flag.Bool("leak", false, "forget to free the table")
	flag.Parse()
	if err := run(os.Stdout, os.Stdin, *leak); err != nil {
		log.Fatal(err)
	}
}
