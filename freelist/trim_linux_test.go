package freelist

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	at "github.com/heapkit/heapkit/internal/testkit/alloctest"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// usage asks the kernel how much of a heap is resident, and how many mappings
// its range is divided into.
func usage(t *testing.T, h at.Allocator) (resident layout.Size, mappings int) {
	var base unsafe.Pointer
	at.OK(t, h.Inspect(func(v *walker.Heap) error { base = v.Memory.Pointer(layout.Guard); return nil }))
	size, page := uintptr(h.Stats().PeakFootprint), os.Getpagesize()
	pages := make([]byte, int(size)/page+1)
	if _, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(base), size, uintptr(unsafe.Pointer(&pages[0]))); errno != 0 {
		t.Skip("mincore:", errno)
	}
	maps, err := os.ReadFile("/proc/self/maps")
	if err != nil {
		t.Skip(err)
	}
	for line := range bytes.Lines(maps) {
		var start, end uintptr
		if _, err := fmt.Sscanf(string(line), "%x-%x", &start, &end); err == nil && start < uintptr(base)+size && end > uintptr(base) {
			mappings++
		}
	}
	return layout.Size(bytes.Count(pages, []byte{1}) * page), mappings
}

func TestTrimLowersResidentMemoryAndSplitsNoMapping(t *testing.T) {
	eachKind(t, func(t *testing.T, open at.Opener) {
		h := open.New(t, at.Config{})
		blocks := make([][]byte, 2048)
		for i := range blocks {
			blocks[i] = at.Alloc(t, h, 4000)
			blocks[i][0], blocks[i][3999] = 1, 2
		}
		before, _ := usage(t, h)
		for i, b := range blocks {
			if i%256 != 100 {
				at.OK(t, h.Free(b))
			}
		}
		at.OK(t, h.Trim())
		after, _ := usage(t, h)
		if after > before/4 {
			t.Errorf("%d bytes were resident, and %d still are", before, after)
		}
		for seed := range uint64(5) {
			at.Churn(t, h, rand.New(rand.NewPCG(seed, 7)), 500, 500)
		}
		_, mappings := usage(t, h)
		if mappings != 1 {
			t.Errorf("the heap lies in %d mappings", mappings)
		}
		for i := 100; i < len(blocks); i += 256 {
			if blocks[i][0] != 1 || blocks[i][3999] != 2 {
				t.Errorf("block %d has changed", i)
			}
		}
		t.Logf("resident: %d KiB, then %d KiB; mappings: %d", before>>10, after>>10, mappings)
	})
}

// hugeAdvised reports whether the kernel may use huge pages at b.
func hugeAdvised(t *testing.T, b []byte) bool {
	smaps, err := os.ReadFile("/proc/self/smaps")
	if err != nil {
		t.Skip(err)
	}
	inside := false
	for line := range bytes.Lines(smaps) {
		var start, end uintptr
		if _, err := fmt.Sscanf(string(line), "%x-%x ", &start, &end); err == nil {
			inside = start <= at.Address(b) && at.Address(b) < end
		} else if inside && bytes.HasPrefix(line, []byte("VmFlags:")) {
			return bytes.Contains(line, []byte(" hg"))
		}
	}
	return false
}

func TestOnlySmallBlocksGetHugePagesAndTrimEndsThem(t *testing.T) {
	probe, err := unix.Mmap(-1, 0, 1<<16, unix.PROT_READ, unix.MAP_PRIVATE|unix.MAP_ANON)
	at.OK(t, err)
	defer unix.Munmap(probe) //nolint:errcheck // it was just mapped
	if (vm.Host{}).HugePage() != 2<<20 || unix.Madvise(probe, unix.MADV_HUGEPAGE) != nil || !hugeAdvised(t, probe) {
		t.Skip("the system has no huge pages of 2 MiB")
	}
	if sparse := allocMany(t, plainHeap(t, Segregated), 10, 4<<20); hugeAdvised(t, sparse[8]) {
		t.Error("large blocks are in huge pages")
	}
	h := plainHeap(t, Segregated)
	for range 2 {
		blocks := allocMany(t, h, 10000, 1000)
		last := blocks[len(blocks)-1]
		if !hugeAdvised(t, last) {
			t.Error("small blocks are not in huge pages")
		}
		freeAll(t, h, blocks)
		at.OK(t, h.Trim())
		if resident, _ := usage(t, h); hugeAdvised(t, last) || resident > 0 {
			t.Errorf("after Trim, %d bytes are resident or may become so", resident)
		}
	}
}
