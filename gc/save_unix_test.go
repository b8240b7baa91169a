//go:build unix

package gc_test

import (
	"os"
	"path/filepath"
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

func TestACopyThatIsCutShortIsAnError(t *testing.T) {
	var hook func() error
	b := newBank(t, newHeap(t, onReserve(&hook)), 256<<10)
	file := must(os.Create(filepath.Join(t.TempDir(), "bank.heap")))
	defer file.Close()
	hook = func() error { return file.Truncate(128 << 10) }
	if err := b.heap.SaveTo(t.Context(), file); err == nil || !strings.Contains(err.Error(), "cut short") {
		t.Errorf("got %v", err)
	}
	if size := must(file.Stat()).Size(); size != 0 {
		t.Errorf("%d bytes are left in the file", size)
	}
}
