package hprof

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/gzip"
)

// bufferSize is small enough to stay in the processor's cache.
const bufferSize = 256 << 10

// input reads a dump from start to end, plain or gzipped. Its first error
// sticks, and from then on it yields zeros, so that a parser can read a whole
// record and check once.
type input struct {
	file     *io.SectionReader
	source   io.Reader // file, or its expansion
	gzipped  bool
	progress func(fileOffset int64)

	buf    []byte
	unread []byte // the end of what was last read into buf
	end    int64  // the offset in the dump just past unread
	err    error  // io.EOF at the end of the file
}

func newInput(r io.ReaderAt, size int64, buffer int) *input {
	file := io.NewSectionReader(r, 0, size)
	in := &input{file: file, source: file, buf: make([]byte, min(int64(buffer), size))}
	var head [2]byte
	if n, _ := file.ReadAt(head[:], 0); string(head[:n]) == "\x1f\x8b" {
		in.gzipped = true
		in.source, in.err = gzip.NewReader(bufio.NewReaderSize(file, len(in.buf)))
	}
	return in
}

// offset returns how many bytes of the dump, once expanded, have been consumed.
func (in *input) offset() int64 { return in.end - int64(len(in.unread)) }

// peek returns the next n bytes without consuming them, or fewer with the
// reason why. Callers bound n.
func (in *input) peek(n int) ([]byte, error) {
	if len(in.unread) >= n || in.err != nil {
		return in.unread[:min(n, len(in.unread))], in.err
	}
	if n > len(in.buf) {
		in.buf = make([]byte, n)
	}
	have := copy(in.buf, in.unread)
	var err error
	for have < n && err == nil {
		var got int
		got, err = in.source.Read(in.buf[have:])
		have += got
		in.end += int64(got)
	}
	in.unread = in.buf[:have]
	if err != nil {
		in.source = failedReader{err} // it counts once the bytes before it are used up
	}
	if in.progress != nil {
		at, _ := in.file.Seek(0, io.SeekCurrent)
		in.progress(at)
	}
	if in.gzipped && in.end > maxExpanded {
		return nil, fault(ErrTooLarge, in.offset(), "it expands to more than %d bytes", int64(maxExpanded))
	}
	if have < n {
		return in.unread, err
	}
	return in.unread[:n], nil
}

type failedReader struct{ err error }

func (r failedReader) Read([]byte) (int, error) { return 0, r.err }

// take consumes n bytes, which stay valid until the next call.
func (in *input) take(n int) []byte {
	if n > len(in.unread) {
		return in.takeSlow(n)
	}
	b := in.unread[:n]
	in.unread = in.unread[n:]
	return b
}

func (in *input) takeSlow(n int) []byte {
	b, err := in.peek(n)
	if err != nil {
		in.fail(err)
		return make([]byte, n)
	}
	in.unread = in.unread[n:]
	return b
}

// fail records err, unless an earlier error stands.
func (in *input) fail(err error) {
	if in.err == nil {
		in.err, in.unread = err, nil
	}
}

// skip consumes n bytes. In a plain file it does not read them.
func (in *input) skip(n int64) {
	for n > int64(len(in.unread)) {
		n -= int64(len(in.unread))
		in.unread = nil
		if !in.gzipped && in.err == nil {
			jump := min(n, in.file.Size()-in.end)
			in.end, _ = in.file.Seek(jump, io.SeekCurrent)
			if n -= jump; n == 0 {
				return
			}
		}
		if _, err := in.peek(1); err != nil {
			in.fail(err)
			return
		}
	}
	in.unread = in.unread[n:]
}

func (in *input) u1() uint8  { return in.take(1)[0] }
func (in *input) u2() uint16 { return binary.BigEndian.Uint16(in.take(2)) }
func (in *input) u4() uint32 { return binary.BigEndian.Uint32(in.take(4)) }

// number decodes a big-endian number of 1, 2, 4 or 8 bytes.
func number(b []byte) uint64 {
	switch len(b) {
	case 8:
		return binary.BigEndian.Uint64(b)
	case 4:
		return uint64(binary.BigEndian.Uint32(b))
	case 2:
		return uint64(binary.BigEndian.Uint16(b))
	}
	return uint64(b[0])
}

// explain returns the sticky error, given what was being read and where it began.
func (in *input) explain(what string, start int64) error {
	var corrupt flate.CorruptInputError
	switch err := in.err; {
	case errors.Is(err, io.EOF):
		return fault(ErrTruncated, in.end, "the file ends inside %s that starts at offset %d", what, start)
	case errors.Is(err, io.ErrUnexpectedEOF):
		return fault(ErrTruncated, in.end, "the gzip stream ends early, in %s that starts at offset %d", what, start)
	case errors.Is(err, gzip.ErrChecksum), errors.Is(err, gzip.ErrHeader), errors.As(err, &corrupt):
		return fault(ErrMalformed, in.end, "%v", err)
	default:
		return err
	}
}
