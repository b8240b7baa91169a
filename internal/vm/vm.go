//go:build (linux || darwin) && (amd64 || arm64 || riscv64 || ppc64le || loong64)

// Package vm reserves address space, commits it and gives pages back. It holds
// every memory system call that heapkit makes.
package vm

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/heapkit/heapkit/layout"
)

const anonymous = unix.MAP_PRIVATE | unix.MAP_ANON | unix.MAP_NORESERVE

// Host is the operating system. The zero Host is the real one; tests set its
// fields to stand in for another.
type Host struct {
	// PageSize, if not zero, is a multiple of the real page size.
	PageSize layout.Size
	// HugePageSize, if not zero, stands in for the size of a huge page.
	HugePageSize layout.Size
	// Refuse, if not nil, is asked before each "reserve" and "commit", and
	// the operation fails with any error that it returns.
	Refuse func(op string) error
}

func (h Host) attempt(op string, size layout.Size, call func() error) (err error) {
	if h.Refuse != nil {
		err = h.Refuse(op)
	}
	if err == nil {
		err = call()
	}
	if err != nil {
		return fmt.Errorf("cannot %s %d bytes of memory: %w", op, size, err)
	}
	return nil
}

// Mapping is a reserved range of address space. Its addresses start at zero.
type Mapping struct {
	layout.Memory
	host   Host
	page   layout.Addr
	size   layout.Size
	whole  unsafe.Pointer // what mmap returned, before alignment
	length uintptr
	shared bool // ShareFile has been called

	mu   sync.Mutex  // guards the rest, since any goroutine may release pages
	file layout.Span // covers every page that may still be backed by a file
	// What LimitHugePages last set, if it has been called.
	huge    layout.Span
	limited bool
}

// Reserve reserves size bytes, rounded up to whole pages. They fault until
// they are committed.
func (h Host) Reserve(size layout.Size) (*Mapping, error) {
	m := &Mapping{host: h, page: layout.Addr(cmp.Or(h.PageSize, layout.Size(os.Getpagesize())))}
	m.size = layout.Size(m.up(layout.Addr(size)))
	align := uintptr(m.page)
	if huge := h.HugePage(); size >= 4*huge {
		align = max(align, uintptr(huge))
	}
	m.length = uintptr(m.size) + align - uintptr(os.Getpagesize())
	err := h.attempt("reserve", size, func() (err error) {
		m.whole, err = unix.MmapPtr(-1, 0, nil, m.length, unix.PROT_NONE, anonymous)
		return err
	})
	if err != nil {
		return nil, err
	}
	m.Memory = layout.MemoryAt(unsafe.Add(m.whole, -uintptr(m.whole)&(align-1)))
	return m, nil
}

// Commit reserves the addresses up to s.End and commits s.
func (h Host) Commit(s layout.Span) (*Mapping, error) {
	m, err := h.Reserve(layout.Size(s.End))
	if err != nil {
		return nil, err
	}
	if err := m.Commit(s); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	return m, nil
}

// Size returns the length of the reservation.
func (m *Mapping) Size() layout.Size { return m.size }

// PageSize returns the unit in which memory is committed and released.
func (m *Mapping) PageSize() layout.Size { return layout.Size(m.page) }

func (m *Mapping) down(a layout.Addr) layout.Addr { return a &^ (m.page - 1) }
func (m *Mapping) up(a layout.Addr) layout.Addr   { return m.down(a + m.page - 1) }

func (m *Mapping) outward(s layout.Span) layout.Span {
	return layout.Span{Start: m.down(s.Start), End: m.up(s.End)}
}

// Commit makes every page that s touches readable and writable. A page takes
// physical memory only once it is used.
func (m *Mapping) Commit(s layout.Span) error {
	if s.End <= s.Start {
		return nil
	}
	s = m.outward(s)
	return m.host.attempt("commit", s.Size(), func() error {
		return unix.Mprotect(m.Bytes(s), unix.PROT_READ|unix.PROT_WRITE)
	})
}

// Release gives back the committed pages that lie wholly inside s. They stay
// accessible, which keeps the count of kernel mappings down. It returns those that
// now read as zero: none if the kernel refuses, as it does for locked pages, and
// none in the middle of a mapped file, which shows through again.
func (m *Mapping) Release(s layout.Span) layout.Span {
	pages := layout.Span{Start: m.up(s.Start), End: m.down(s.End)}
	if pages.End <= pages.Start || !m.discard(pages) {
		return layout.Span{Start: s.End, End: s.End}
	}
	return pages
}

// discard reports whether the pages now read as zero.
func (m *Mapping) discard(pages layout.Span) bool {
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

// Zero clears s. Where Release can, it leaves the whole pages without memory.
func (m *Mapping) Zero(s layout.Span) {
	pages := m.Release(s)
	clear(m.Bytes(layout.Span{Start: s.Start, End: pages.Start}))
	clear(m.Bytes(layout.Span{Start: pages.End, End: s.End}))
}

// MapFile maps f copy-on-write over every page that s touches, so that s.Start
// shows the byte at offset. The two must be equal modulo the page size.
func (m *Mapping) MapFile(s layout.Span, f *os.File, offset int64) error {
	return m.mapFile(s, f, offset, unix.MAP_PRIVATE|unix.MAP_NORESERVE)
}

// ShareFile makes f the memory of every page that s touches, with each address at the
// offset that equals it. Stores go to the file, and fault if its disk has no room.
func (m *Mapping) ShareFile(s layout.Span, f *os.File) error {
	m.shared = true
	return m.mapFile(s, f, int64(s.Start), unix.MAP_SHARED)
}

// Writing says that most of s is about to be stored to. In a shared file that is Populate,
// which takes a third of the time of a fault for each page.
func (m *Mapping) Writing(s layout.Span) {
	if m.shared && s.Start < s.End {
		m.Populate(s)
	}
}

func (m *Mapping) mapFile(s layout.Span, f *os.File, offset int64, flags int) error {
	if s.End <= s.Start {
		return nil
	}
	pages := m.outward(s)
	offset -= int64(s.Start - pages.Start)
	if err := m.replace(pages, int(f.Fd()), offset, flags); err != nil {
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

// Populate backs the committed pages that s touches with memory, if the system can
// do that ahead of their use. It changes no byte, so others may use them meanwhile.
func (m *Mapping) Populate(s layout.Span) { populate(m.Bytes(m.outward(s))) }

// Close unmaps the reservation. A second Close does nothing.
func (m *Mapping) Close() error {
	if m.whole == nil {
		return nil
	}
	whole := m.whole
	m.whole = nil
	return unix.MunmapPtr(whole, m.length)
}
