package gc_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/heapkit/heapkit/gc"
)

// A save meets a full disk when it copies the heap, or when it writes the snapshot,
// depending on how much room there is.
func TestEveryStepOfASaveReportsAFullDisk(t *testing.T) {
	dir := t.TempDir()
	if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=4k"); err != nil {
		t.Skip("cannot mount a small disk:", err)
	}
	defer func() { must(0, syscall.Unmount(dir, syscall.MNT_DETACH)) }()
	heap := newHeap(t, beside)
	do(t, heap, func(m *gc.Mutator) {
		for i := range 8 { // the copy has holes for the zeros
			gc.NewBytes(m, 1000)
			must(gc.NamedRoot[gc.Bytes](m, fmt.Sprint(i))).Set(m, gc.NewBytes(m, 40<<10))
		}
	})
	path := filepath.Join(dir, "a.heap")
	for kib := 4; ; kib += 12 {
		must(0, syscall.Mount("tmpfs", dir, "tmpfs", syscall.MS_REMOUNT, fmt.Sprintf("size=%dk", kib)))
		err := heap.Save(path)
		if err == nil {
			break
		}
		if left := must(os.ReadDir(dir)); !errors.Is(err, syscall.ENOSPC) || len(left) > 0 {
			t.Fatalf("with %d KiB: %v, and %v is left", kib, err, left)
		}
	}
	closeLater(t, must(gc.Open(path, gc.Options{})))
}
