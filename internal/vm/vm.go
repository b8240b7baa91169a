//go:build (linux || darwin || windows) && (amd64 || arm64 || riscv64 || ppc64le || loong64)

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

	"github.com/heapkit/heapkit/layout"
)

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
	// Charging makes any system stand in for one that charges for what is committed.
	Charging bool
	// Committed, if not nil, is told the size of each commit.
	Committed func(layout.Size)
	// Ledger, if not nil, lists each mapping while it is open.
	Ledger *Ledger
}

// Charges reports whether committed memory counts against a limit of the system's even
// while it is unused, so that a heap should commit only what it is about to use.
func (h Host) Charges() bool { return h.Charging || systemCharges || alwaysCharge }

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
	whole  unsafe.Pointer // what the system returned, before alignment
	length uintptr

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
		m.whole, err = reserve(m.length)
		return err
	})
	if err != nil {
		return nil, err
	}
	m.Memory = layout.MemoryAt(unsafe.Add(m.whole, -uintptr(m.whole)&(align-1)))
	h.Ledger.add(m)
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

func (m *Mapping) inward(s layout.Span) layout.Span {
	return layout.Span{Start: m.up(s.Start), End: m.down(s.End)}
}

// Commit makes every page that s touches readable and writable. A page takes
// physical memory only once it is used.
func (m *Mapping) Commit(s layout.Span) error {
	if s.End <= s.Start {
		return nil
	}
	s = m.outward(s)
	err := m.host.attempt("commit", s.Size(), func() error { return commit(m.Bytes(s)) })
	if err == nil && m.host.Committed != nil {
		m.host.Committed(s.Size())
	}
	return err
}

// Decommit undoes the Commit of pages that have not been used since.
func (m *Mapping) Decommit(s layout.Span) error { return decommit(m.Bytes(m.outward(s))) }

// Release gives back the memory of the committed pages that lie wholly inside s. They stay
// committed, which keeps the count of kernel mappings down and means that to use them again
// cannot fail. Their contents are undefined until they are written.
func (m *Mapping) Release(s layout.Span) {
	if pages := m.inward(s); pages.Start < pages.End {
		m.discard(pages)
	}
}

// ReleaseZeros is Release for a table whose next user relies on its zeros, which stay zero.
func (m *Mapping) ReleaseZeros(s layout.Span) {
	if pages := m.inward(s); pages.Start < pages.End {
		m.discardZeros(pages)
	}
}

// Wipe is Release, and returns the pages that now read as zero: none if the kernel refuses,
// as it does for locked pages, and none in the middle of a mapped file, which shows through
// again. On Windows it takes as long as clearing them.
func (m *Mapping) Wipe(s layout.Span) layout.Span {
	pages := m.inward(s)
	if pages.End <= pages.Start || !m.wipe(pages) {
		return layout.Span{Start: s.End, End: s.End}
	}
	return pages
}

// Zero clears s. Where Wipe can, it leaves the whole pages without memory.
func (m *Mapping) Zero(s layout.Span) {
	pages := m.Wipe(s)
	clear(m.Bytes(layout.Span{Start: s.Start, End: pages.Start}))
	clear(m.Bytes(layout.Span{Start: pages.End, End: s.End}))
}

// Populate backs the committed pages that s touches with memory, if the system can
// do that ahead of their use. It changes no byte, so others may use them meanwhile.
func (m *Mapping) Populate(s layout.Span) { populate(m.Bytes(m.outward(s))) }

// Close unmaps the reservation. A second Close does nothing.
func (m *Mapping) Close() error {
	if m.whole == nil {
		return nil
	}
	m.host.Ledger.remove(m)
	whole := m.whole
	m.whole = nil
	return unreserve(whole, m.length)
}
