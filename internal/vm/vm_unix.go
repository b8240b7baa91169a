//go:build (linux || darwin) && (amd64 || arm64 || riscv64 || ppc64le || loong64)

package vm

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"os"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/heapkit/heapkit/layout"
)

const systemCharges = false

const anonymous = unix.MAP_PRIVATE | unix.MAP_ANON | unix.MAP_NORESERVE

func reserve(length uintptr) (unsafe.Pointer, error) {
	return unix.MmapPtr(-1, 0, nil, length, unix.PROT_NONE, anonymous)
}

func unreserve(whole unsafe.Pointer, length uintptr) error { return unix.MunmapPtr(whole, length) }

func commit(pages []byte) error   { return unix.Mprotect(pages, unix.PROT_READ|unix.PROT_WRITE) }
func decommit(pages []byte) error { return unix.Mprotect(pages, unix.PROT_NONE) }

func (m *Mapping) discard(pages layout.Span) { m.wipe(pages) }

func (m *Mapping) discardZeros(pages layout.Span) { m.wipe(pages) }

// wipe reports whether the pages now read as zero.
func (m *Mapping) wipe(pages layout.Span) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	inFile := pages.Start < m.file.End && m.file.Start < pages.End
	if inFile && pages.End >= m.file.End {
		if m.replace(pages, -1, 0, anonymous) != nil {
			return false
		}
		if m.file.End = pages.Start; m.file.End <= m.file.Start {
			m.file = layout.Span{}
		}
		m.advise(pages) // a new kernel mapping has no advice
		return true
	}
	if !discardZeroes {
		return m.replace(pages, -1, 0, anonymous) == nil
	}
	// To replace pages in the middle of a file would add two kernel mappings each
	// time, and a process may have only about 65,000.
	return unix.Madvise(m.Bytes(pages), unix.MADV_DONTNEED) == nil && !inFile
}

func (m *Mapping) replace(pages layout.Span, fd int, offset int64, flags int) error {
	_, err := unix.MmapPtr(fd, offset, m.Pointer(pages.Start), uintptr(pages.Size()),
		unix.PROT_READ|unix.PROT_WRITE, flags|unix.MAP_FIXED)
	return err
}

// MapFile maps f copy-on-write over every page that s touches, so that s.Start
// shows the byte at offset. The two must be equal modulo the page size.
func (m *Mapping) MapFile(s layout.Span, f *os.File, offset int64) error {
	if s.End <= s.Start {
		return nil
	}
	pages := m.outward(s)
	offset -= int64(s.Start - pages.Start)
	if err := m.replace(pages, int(f.Fd()), offset, unix.MAP_PRIVATE|unix.MAP_NORESERVE); err != nil {
		return fmt.Errorf("cannot map %s: %w", f.Name(), err)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.file.Size() > 0 {
		pages = layout.Span{Start: min(pages.Start, m.file.Start), End: max(pages.End, m.file.End)}
	}
	m.file = pages
	return nil
}

// resident counts a page of a mapped file if it is in the system's file cache.
func resident(pages []byte) (size layout.Size) {
	var states [4 << 10]byte
	page := os.Getpagesize()
	for piece := range slices.Chunk(pages, len(states)*page) {
		some := states[:len(piece)/page]
		// Package unix has no Mincore.
		if _, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(&piece[0])), uintptr(len(piece)), uintptr(unsafe.Pointer(&some[0]))); errno == 0 {
			size += layout.Size(countOdd(some) * page)
		}
	}
	return size
}

// countOdd goes a word at a time, since a heap of 32 GiB has eight million pages.
func countOdd(b []byte) (n int) {
	for ; len(b) >= 8; b = b[8:] {
		n += bits.OnesCount64(binary.LittleEndian.Uint64(b) & 0x0101010101010101)
	}
	for _, state := range b {
		n += int(state & 1)
	}
	return n
}
