package gc

import (
	"errors"
	"fmt"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/walker"
)

// The errors that this package returns wrap one of these. Those that package alloc
// has too are the same values.
var (
	// ErrOutOfMemory says that an allocation did not fit. The heap is still
	// valid, and the next safepoint makes room if any collection can. If the allocation would not
	// fit even in the empty heap, the error wraps ErrBadSize too.
	ErrOutOfMemory = alloc.ErrOutOfMemory
	// ErrBadSize says that a size or length was negative, or too great for the heap.
	ErrBadSize = alloc.ErrBadSize
	// ErrClosed says that the heap has been closed.
	ErrClosed = alloc.ErrClosed
	// ErrNested says that a goroutine used a method of Heap inside Do on the same
	// heap. Nothing was done.
	ErrNested = errors.New("already inside Do on this heap")
	// ErrBadOptions says that options are out of range or do not go together.
	ErrBadOptions = errors.New("invalid options")
	// ErrBadType says that a type cannot live in the heap, or is not the one stored there.
	ErrBadType = alloc.ErrBadType
	// ErrCorrupt says that verification found the heap damaged. It accepts no
	// more calls but Close and Stats.
	ErrCorrupt = walker.ErrCorrupt
	// ErrMisuse is what a panic for a mistake in the calling code wraps.
	ErrMisuse = errors.New("heap misused")
)

// unwinding is the panic that takes an error from deep in a mutator out to Do.
type unwinding struct{ error }

func (u *unwinding) Unwrap() error { return u.error }

// fail makes Do return err.
func (m *Mutator) fail(err error) {
	m.unwinding = &unwinding{err}
	panic(m.unwinding)
}

func misuse(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrMisuse, fmt.Errorf(format, args...))
}
