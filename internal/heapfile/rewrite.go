package heapfile

import (
	"io"
	"os"

	"github.com/heapkit/heapkit/walker"
)

// Rewrite is [WriteSparse] over what f holds, for a heap whose objects fill supplies. It cuts f
// to the snapshot's size. No frame is written before fill has gone on to a later one, so fill may
// read from the rest of f.
func Rewrite(f *os.File, h *walker.Heap, fill func(*Image) error) error {
	if _, err := f.Seek(0, io.SeekStart); err != nil {
		return err
	}
	if err := write(f, func(n int64) error { return erase(f, n, punchHole) }, h, fill); err != nil {
		return err
	}
	size, err := f.Seek(0, io.SeekCurrent)
	if err != nil {
		return err
	}
	return f.Truncate(size)
}

// Discard gives back the disk under n bytes of f that are not needed again, if the system can.
func Discard(f *os.File, offset, n int64) { _ = punchHole(f, offset, n) }

// erase makes the next n bytes of f zero, which are whole frames, and moves past them.
func erase(f *os.File, n int64, punch func(f *os.File, offset, n int64) error) error {
	at, err := f.Seek(0, io.SeekCurrent)
	if err != nil {
		return err
	}
	if punch(f, at, n) == nil {
		return skip(f, n)
	}
	for zeros := make([]byte, FrameSize); n > 0 && err == nil; n -= FrameSize {
		_, err = f.Write(zeros)
	}
	return err
}
