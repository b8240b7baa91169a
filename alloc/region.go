package alloc

import (
	"fmt"

	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

// maxRegion is the whole of a 47-bit address space.
const maxRegion = 1 << 47

// Region is a reserved range of address space, for building an allocator of
// your own. Its addresses start at zero. It is not safe for concurrent use.
type Region struct {
	mapping *vm.Mapping
	closed  bool
}

// Reserve reserves size bytes, rounded up to whole pages. They cost no memory,
// and fault until they are committed.
func Reserve(size layout.Size) (*Region, error) { return reserve(vm.Host{}, size) }

func reserve(host vm.Host, size layout.Size) (*Region, error) {
	if size <= 0 || size > maxRegion {
		return nil, fmt.Errorf("%w: a region holds 1 to %d bytes, not %d", ErrBadSize, maxRegion, size)
	}
	m, err := host.Reserve(size)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrOutOfMemory, err)
	}
	return &Region{mapping: m}, nil
}

// Size returns the length of the reservation.
func (r *Region) Size() layout.Size { return r.mapping.Size() }

// PageSize returns the unit in which memory is committed and released.
func (r *Region) PageSize() layout.Size { return r.mapping.PageSize() }

func (r *Region) check(s layout.Span) error {
	switch {
	case r.closed:
		return ErrClosed
	case s.Start > s.End || s.End > layout.Addr(r.Size()):
		return fmt.Errorf("%w: %v is not within a region of %d bytes", ErrBadSize, s, r.Size())
	}
	return nil
}

// Commit makes every page that s touches usable, and returns the bytes of s.
// A new page reads as zero, and takes physical memory only once it is written.
// A page that is already committed keeps its contents.
func (r *Region) Commit(s layout.Span) ([]byte, error) {
	if err := r.check(s); err != nil || s.Size() == 0 {
		return nil, err
	}
	if err := r.mapping.Commit(s); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrOutOfMemory, err)
	}
	return r.mapping.Bytes(s), nil
}

// Release gives back the physical memory of the pages that lie wholly inside
// s, and returns their span. They stay committed, and read as zero.
func (r *Region) Release(s layout.Span) (layout.Span, error) {
	if err := r.check(s); err != nil {
		return layout.Span{}, err
	}
	return r.mapping.Wipe(s), nil
}

// Close unmaps the region. A second Close does nothing.
func (r *Region) Close() error {
	r.closed = true
	return r.mapping.Close()
}
