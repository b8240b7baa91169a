package snapshot_test

import (
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/freelist"
	"github.com/heapkit/heapkit/snapshot"
	"github.com/heapkit/heapkit/walker"
)

func Example() {
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	path := filepath.Join(dir, "words.heap")
	if err := errors.Join(saveWords(path), printObjects(path), os.RemoveAll(dir)); err != nil {
		log.Fatal(err)
	}
	// Output:
	// byte[] of length 5
}

func saveWords(path string) error {
	heap, err := freelist.New(freelist.Options{})
	if err != nil {
		return err
	}
	defer heap.Close()
	if _, err := alloc.NewString(heap, "hello"); err != nil {
		return err
	}
	return heap.Inspect(func(h *walker.Heap) error { return snapshot.Save(path, h) })
}

func printObjects(path string) error {
	snap, err := snapshot.Open(path, snapshot.Options{})
	if err != nil {
		return err
	}
	defer snap.Close()
	return snap.Inspect(func(h *walker.Heap) error {
		for o, err := range walker.Walk(h) {
			if err != nil {
				return err
			}
			if !o.IsFiller() {
				fmt.Println(o.Class(), "of length", o.Length)
			}
		}
		return nil
	})
}
