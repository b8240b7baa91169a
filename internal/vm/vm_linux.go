package vm

import "golang.org/x/sys/unix"

// discardZeroes says that an anonymous page reads as zero after MADV_DONTNEED.
const discardZeroes = true

// adviseHuge is only advice: a kernel without huge pages refuses it, harmlessly.
func adviseHuge(b []byte) { _ = unix.Madvise(b, unix.MADV_HUGEPAGE) }
