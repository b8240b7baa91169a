//go:build unix

package snapshot_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/heapkit/heapkit/internal/testkit"
	"github.com/heapkit/heapkit/internal/testkit/heaptest"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/snapshot"
	"github.com/heapkit/heapkit/walker"
)

func TestSaveToAFullDisk(t *testing.T) {
	testkit.OnLimitedDisk(t, func(limited testkit.LimitedDisk) {
		path, earlier, h := tempPath(t), heaptest.Sample(t).Heap, bulkyHeap(t)
		check(t, snapshot.Save(path, earlier))
		size := uint64(len(streamed(t, h)))
		for _, room := range []uint64{size / 4, size * 3 / 4, size - 1} {
			err := limited(room, func() error { return snapshot.Save(path, h) })
			if !errors.Is(err, syscall.EFBIG) || !strings.Contains(err.Error(), path) {
				t.Errorf("with room for %d bytes: %v", room, err)
			}
			wantFile(t, path, earlier)
			if left, _ := os.ReadDir(filepath.Dir(path)); len(left) != 1 {
				t.Errorf("left behind: %v", left)
			}
		}
		check(t, walker.Verify(h))
	})
}

func diskUsage(tb testing.TB, path string) int64 {
	info, err := os.Stat(path)
	check(tb, err)
	return info.Sys().(*syscall.Stat_t).Blocks * 512
}

func TestWholeAddressRange(t *testing.T) {
	path := tempPath(t)
	if check(t, errors.Join(os.WriteFile(path, nil, 0o600), os.Truncate(path, 8<<20))); diskUsage(t, path) > 1<<20 {
		t.Skip("the file system has no holes")
	}
	b := heaptest.NewWide(t)
	refs := b.ArrayOf("ref[]", layout.Reference)
	b.Filler(4<<30 - layout.Guard - 8)
	straddling := b.Bytes("across 4 GiB")
	b.Filler(layout.Size(layout.MaxHeap - 24 - b.Spaces[0].End))
	b.Root("last", b.Array(refs, 2, layout.Nil, straddling))
	check(t, snapshot.Save(path, b.Heap))
	if used := diskUsage(t, path); used > 8<<20 {
		t.Errorf("the file takes %d bytes of disk", used)
	}
	wantFile(t, path, b.Heap)
}
