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
	"github.com/heapkit/heapkit/layout"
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

func TestTheCopyTakesNoDiskForHoles(t *testing.T) {
	const n, size = 10_000, 400
	for _, o := range []gc.Options{{SweepOld: true}, {Collector: gc.Sweep}, {Collector: gc.RefCount, NoBackupTrace: true}} {
		o.MaxSize = 16 << 20
		heap := newHeap(t, o)
		type texts = gc.Array[gc.Field[gc.Bytes]]
		do(t, heap, func(m *gc.Mutator) {
			root := must(gc.NamedRoot[texts](m, "root"))
			root.Set(m, must(gc.RegisterArray[gc.Field[gc.Bytes]](heap)).New(m, n))
			for i := range n {
				text := gc.NewBytes(m, size)
				text.In(m).Slice()[size-1] = byte(i)
				root.Get(m).In(m).At(i).Set(m, text)
			}
			m.Collect()
			for i := range n {
				if i%50 != 0 {
					root.Get(m).In(m).At(i).Set(m, 0)
				}
			}
			m.Collect()
		})
		used := heap.Stats().Used
		save, path := beginSave(t, heap)
		for save.Step(1) {
			continue
		}
		var status syscall.Stat_t
		must(0, syscall.Stat(path, &status))
		if taken := layout.Size(status.Blocks) * 512; taken > used+128<<10 || used > n*size/8 {
			t.Errorf("the copy takes %d bytes, and %d are used", taken, used)
		}
		must(0, save.End())
		do(t, opener(gc.Open).must(t, path, gc.Options{}), func(m *gc.Mutator) {
			for i := 0; i < n; i += 50 {
				if got := *rootOf[texts](m, "root").At(i).Get().In(m).At(size - 1); got != byte(i) {
					t.Fatalf("text %d ends in %d", i, got)
				}
			}
		})
	}
}
