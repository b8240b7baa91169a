//go:build unix

package gc_test

import (
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"syscall"
	"testing"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/testkit"
)

func TestSaveToAFullDisk(t *testing.T) {
	testkit.OnLimitedDisk(t, func(limited testkit.LimitedDisk) {
		for _, c := range gc.Collectors() {
			o := beside
			o.Collector = c
			b, path, unchanged := savedBank(t, o)
			stop := b.trade(t, 2)
			size := uint64(must(os.Stat(path)).Size())
			for _, room := range []uint64{0, size / 2, size - 1} {
				wantError(t, limited(room, func() error { return b.heap.Save(path) }), syscall.EFBIG, path)
				unchanged()
			}
			must(0, b.heap.Save(path))
			stop()
			b.check(t)
			checkSavedBank(t, path)
		}
	})
}

// faultsHaveAddresses reports whether reading past the end of a mapped file panics with the
// address. qemu gives zero, and Go then takes the fault for a nil pointer.
func faultsHaveAddresses(t *testing.T) (have bool) {
	file := must(os.Create(filepath.Join(t.TempDir(), "empty")))
	defer file.Close()
	page := must(syscall.Mmap(int(file.Fd()), 0, 1, syscall.PROT_READ, syscall.MAP_SHARED))
	defer func() { must(0, syscall.Munmap(page)) }()
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() { _, have = recover().(interface{ Addr() uintptr }) }()
	t.Fatalf("read %d from an empty file", page[0])
	return false
}

// A mapped file that has been cut short faults as one on a full disk does.
func TestAFaultInTheMappedCopyIsAnError(t *testing.T) {
	if !faultsHaveAddresses(t) {
		t.Skip("this system does not say where a fault was")
	}
	var hook func() error
	b := newBank(t, newHeap(t, onReserve(&hook)), 256<<10)
	file := must(os.Create(filepath.Join(t.TempDir(), "bank.heap")))
	defer file.Close()
	hook = func() error { return file.Truncate(128 << 10) }
	if err := b.heap.SaveTo(t.Context(), file); err == nil || !strings.Contains(err.Error(), "disk may be full") {
		t.Errorf("got %v", err)
	}
	if size := must(file.Stat()).Size(); size != 0 {
		t.Errorf("%d bytes are left in the file", size)
	}
}
