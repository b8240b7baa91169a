package heapfile

import (
	"errors"
	"io"
	"os"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Rewrite is [WriteSparse] for a heap whose memory is f itself, mapped so that each offset
// equals its address. It returns the size of the snapshot, to which the caller cuts f once
// that is no longer mapped.
//
// The heap must have one space, at the start. Each frame then goes back to where it was
// read from, and none is written before all of it has been read.
func Rewrite(f *os.File, h *walker.Heap) (size int64, err error) {
	if len(h.Spaces) != 1 || h.Spaces[0].Start != layout.Guard {
		return 0, errors.New("only a heap of one space, at the start, can be rewritten")
	}
	if _, err := f.Seek(0, io.SeekStart); err != nil {
		return 0, err
	}
	if err := write(f, func(n int64) error { return erase(f, n, punchHole) }, h); err != nil {
		return 0, err
	}
	return f.Seek(0, io.SeekCurrent)
}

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
