package heapfile

import (
	"bytes"
	"cmp"
	"fmt"
	"runtime"
	"sort"
	"sync/atomic"

	"github.com/heapkit/heapkit/internal/parallel"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

// Progress is told how many bytes of the image have been read. It may be nil.
type Progress = func(done, total int64)

// Load reads the image into a new mapping, which the caller closes. It checks
// the checksums, and leaves the heap itself to walker.Verify.
func (f *File) Load(host vm.Host, progress Progress) (*vm.Mapping, error) {
	m, err := host.Reserve(layout.Size(f.End()))
	if err != nil {
		return nil, err
	}
	for _, s := range f.Spaces {
		if err == nil {
			err = m.Commit(s.Span)
		}
	}
	if err == nil {
		f.adviseHugePages(m)
		err = f.ReadImage(m, progress)
	}
	if err != nil {
		_ = m.Close()
		return nil, err
	}
	return m, nil
}

// adviseHugePages asks for huge pages where the image is dense, so that a sparse
// one takes no more memory than it takes disk.
func (f *File) adviseHugePages(m *vm.Mapping) {
	var run layout.Span
	advise := func() {
		if run.End = min(run.End, f.End()); run.Size() >= 2*m.HugePage() {
			m.UseHugePages(run)
		}
	}
	zero := newZeroFrame()
	for i, a := range f.frames {
		if f.sums[i] == zero.sum {
			continue
		}
		if a != run.End {
			advise()
			run.Start = a
		}
		run.End = a + FrameSize
	}
	advise()
}

// MapImage maps the image copy-on-write at the spaces' addresses, reading and
// checking none of it. The rest of each page that a space touches is replaced
// too, by the zeros that the file has there. The file must not change for as
// long as it is mapped.
func (f *File) MapImage(m *vm.Mapping) error {
	if err := f.checkFits(m); err != nil {
		return err
	}
	if m.PageSize() > FrameSize {
		return fmt.Errorf("cannot map a snapshot with pages of %d bytes", m.PageSize())
	}
	for _, s := range f.Spaces {
		if err := m.MapFile(s.Span, f.file, f.frames.offset(s.Start)); err != nil {
			return err
		}
	}
	return nil
}

func (f *File) checkFits(m *vm.Mapping) error {
	if layout.Size(f.End()) > m.Size() {
		return fmt.Errorf("a heap that ends at %v does not fit in %d bytes", f.End(), m.Size())
	}
	return nil
}

// ReadImage reads the image to the spaces' addresses and checks its checksums.
// The spaces must be committed and still zero: frames of zeros are not stored,
// so they take no memory. Nothing outside the spaces is written. Progress is
// called on the caller's goroutine.
func (f *File) ReadImage(m *vm.Mapping, progress Progress) error {
	if err := f.checkFits(m); err != nil {
		return err
	}
	return f.readImage(m, progress)
}

// CheckImage makes the checks of ReadImage, and keeps nothing.
func (f *File) CheckImage() error { return f.readImage(nil, nil) }

// ReadAt reads a part of one space, unchecked, given its address.
func (f *File) ReadAt(b []byte, address int64) (int, error) {
	if err := f.readAt(b, f.frames.offset(layout.Addr(address))); err != nil {
		return 0, err
	}
	return len(b), nil
}

func (f *File) readImage(m *vm.Mapping, progress Progress) error {
	const (
		batch      = 4 << 20 / FrameSize // workers that shared a huge page would wait for each other
		maxWorkers = 8                   // more only contend for memory
	)
	batches, zero := (len(f.frames)+batch-1)/batch, newZeroFrame()
	errs := make([]error, batches)
	readers := make([]frameReader, min(runtime.GOMAXPROCS(0), maxWorkers, batches))
	for i := range readers {
		readers[i] = frameReader{f, m, zero, make([]byte, FrameSize)}
	}
	// Only the batches after one that failed are skipped, so the first error is always found.
	var failed atomic.Int64
	failed.Store(int64(batches))
	parallel.Each(len(readers), batches, func(worker, i int) {
		if int64(i) > failed.Load() {
			return
		}
		end := min((i+1)*batch, len(f.frames))
		if errs[i] = readers[worker].readFrames(i*batch, end); errs[i] != nil {
			failed.Store(int64(i))
		} else if worker == 0 && progress != nil {
			progress(int64(end)*FrameSize, int64(len(f.frames))*FrameSize)
		}
	})
	return cmp.Or(errs...)
}

type frameReader struct {
	*File
	mem     *vm.Mapping // nil if the image is only checked
	zero    zeroFrame
	scratch []byte
}

func (r *frameReader) readFrames(i, end int) error {
	var data int64 // the file has a hole up to here
	for ; i < end; i++ {
		if r.sums[i] == r.zero.sum {
			if data <= frameOffset(i) {
				data = nextData(r.file, frameOffset(i))
			}
			if data >= frameOffset(i+1) {
				continue
			}
		}
		if err := r.readFrame(i); err != nil {
			return err
		}
	}
	return nil
}

func (r *frameReader) readFrame(i int) error {
	frame := layout.SpanOf(r.frames[i], FrameSize)
	spaces := r.Spaces[sort.Search(len(r.Spaces), func(j int) bool { return r.Spaces[j].End > frame.Start }):]
	direct := r.mem != nil && r.sums[i] != r.zero.sum && spaces[0].Start <= frame.Start && frame.End <= spaces[0].End
	buf := r.scratch
	if direct {
		buf = r.mem.Bytes(frame)
	}
	if err := r.readAt(buf, frameOffset(i)); err != nil {
		return err
	}
	if checksum(buf) != r.sums[i] {
		return damaged("the checksum of %v, at offset %d, does not match", frame, frameOffset(i))
	}
	if direct || bytes.Equal(buf, r.zero.bytes) {
		return nil
	}
	for _, s := range spaces {
		if s.Start >= frame.End {
			break
		}
		part := layout.Span{Start: max(s.Start, frame.Start), End: min(s.End, frame.End)}
		from := buf[part.Start-frame.Start:][:part.Size()]
		if r.mem != nil {
			copy(r.mem.Bytes(part), from)
		}
		clear(from)
	}
	if !bytes.Equal(buf, r.zero.bytes) {
		return damaged("%v holds data outside the spaces", frame)
	}
	return nil
}
