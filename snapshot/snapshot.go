// Package snapshot saves a heap to a file and opens it again.
//
// A snapshot holds all of a [walker.Heap]: klasses, spaces, roots and the
// objects at their own addresses. Checksums cover every byte. It holds nothing
// of what freed space once contained, and equal heaps give equal files. The
// format is specified in docs/file-format.md.
package snapshot

import (
	"fmt"
	"io"
	"os"
	"sync"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/internal/atomicfile"
	"github.com/heapkit/heapkit/internal/heapfile"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/walker"
)

// The errors of this package wrap one of these, or [walker.ErrCorrupt] if the
// heap itself is at fault, or an error of the operating system.
var (
	// ErrNotSnapshot means a file of another kind.
	ErrNotSnapshot = heapfile.ErrNotSnapshot
	// ErrTruncated means a file whose end is missing.
	ErrTruncated = heapfile.ErrTruncated
	// ErrDamaged means a wrong checksum, or metadata that makes no sense.
	ErrDamaged = heapfile.ErrDamaged
	// ErrNewer means a format version or a required section from a later release.
	ErrNewer = heapfile.ErrNewer
	// ErrTooLarge means metadata past one of the format's limits.
	ErrTooLarge = heapfile.ErrTooLarge
	// ErrClosed means a use of a Snapshot after Close. It is the value that package alloc has.
	ErrClosed = alloc.ErrClosed
)

// Save verifies h and writes it to a file, in which large free ranges are holes. An
// earlier file at path stays whole until the new one is on disk, and for good if writing
// fails. The new file has its mode and owner, or mode 0600 if there was none.
func Save(path string, h *walker.Heap) error {
	return atomicfile.Write(path, func(f *os.File) error {
		if err := walker.Verify(h); err != nil {
			return err
		}
		return heapfile.WriteSparse(f, h)
	})
}

// Write verifies h and streams the bytes that [Save] would store. It writes
// nothing if h is corrupt.
func Write(w io.Writer, h *walker.Heap) error {
	if err := walker.Verify(h); err != nil {
		return err
	}
	return heapfile.Write(w, h)
}

// Options says how to open a snapshot. The zero value checks everything.
type Options struct {
	// SkipVerify leaves out [walker.Verify], for a caller that will verify the
	// heap itself. The checksums are checked all the same.
	SkipVerify bool
	// Progress, if not nil, is called now and then while the image is read.
	Progress func(done, total int64)
}

// Snapshot is a heap that was read from a file. It is safe for concurrent use.
type Snapshot struct {
	heap *walker.Heap

	mu      sync.Mutex
	mapping *vm.Mapping
	readers int
	closed  bool
}

// Open reads a snapshot into memory outside Go's heap and checks it. What
// happens to the file afterwards does not matter.
func Open(path string, opts Options) (*Snapshot, error) {
	f, err := heapfile.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	m, err := f.Load(vm.Host{}, opts.Progress)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	s := &Snapshot{heap: f.View(m.Memory), mapping: m}
	if opts.SkipVerify {
		return s, nil
	}
	if err := walker.Verify(s.heap); err != nil {
		_ = s.Close()
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return s, nil
}

// Inspect calls f with the heap, which is valid until f returns, and returns
// f's error.
func (s *Snapshot) Inspect(f func(*walker.Heap) error) error {
	s.mu.Lock()
	if s.closed {
		s.mu.Unlock()
		return ErrClosed
	}
	s.readers++
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.readers--
		_ = s.release() // Close has returned already, and the error is not f's
	}()
	return f(s.heap)
}

// Close frees the heap's memory, as soon as no call of Inspect is using it. A
// second Close does nothing.
func (s *Snapshot) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	return s.release()
}

func (s *Snapshot) release() error {
	if !s.closed || s.readers > 0 {
		return nil
	}
	return s.mapping.Close()
}
