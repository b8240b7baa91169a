package vm

import (
	"os"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/heapkit/heapkit/layout"
)

// discardZeroes says that an anonymous page reads as zero after MADV_DONTNEED.
const discardZeroes = true

// systemHugePage is 2 MiB on amd64, but 512 MiB on arm64 with pages of 64 KiB.
var systemHugePage = sync.OnceValue(func() layout.Size {
	text, err := os.ReadFile("/sys/kernel/mm/transparent_hugepage/hpage_pmd_size")
	if err != nil {
		return 0
	}
	size, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64)
	if err != nil || size&(size-1) != 0 {
		return 0
	}
	return layout.Size(size)
})

// adviseHuge is only advice: a kernel without huge pages refuses it, harmlessly.
func adviseHuge(b []byte, huge bool) {
	advice := unix.MADV_NOHUGEPAGE
	if huge {
		advice = unix.MADV_HUGEPAGE
	}
	if len(b) > 0 {
		_ = unix.Madvise(b, advice)
	}
}

// populate does nothing before Linux 5.14, which refuses the call.
func populate(b []byte) { _ = unix.Madvise(b, unix.MADV_POPULATE_WRITE) }

// collapse does nothing before Linux 6.1, which refuses the call.
func collapse(b []byte) { _ = unix.Madvise(b, unix.MADV_COLLAPSE) }
