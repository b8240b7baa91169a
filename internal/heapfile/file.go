package heapfile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// File is an open snapshot whose header and metadata are sound. Nothing is known
// yet about its image, or about where its roots lead. Its errors, unlike those
// of the operating system, do not name it.
type File struct {
	// Heap has every field but Memory.
	walker.Heap
	// Landmarks has, in address order, an entry for each multiple of FrameSize
	// that lies in a space.
	Landmarks []Landmark

	file   *os.File
	frames frames
	sums   []uint32 // of the frames
}

// OpenRegular opens a file for reading. It refuses anything but a regular file,
// without waiting for the other end of a pipe.
func OpenRegular(path string) (_ *os.File, size int64, _ error) {
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, 0, err
	}
	info, err := f.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = &os.PathError{Op: "open", Path: path, Err: errors.New("not a regular file")}
	}
	if err != nil {
		_ = f.Close()
		return nil, 0, err
	}
	return f, info.Size(), nil
}

// Open reads and checks the metadata of the snapshot at path. Its error names
// the file.
func Open(path string) (*File, error) {
	file, size, err := OpenRegular(path)
	if err != nil {
		return nil, err
	}
	f, err := NewFile(file, size)
	if err != nil {
		_ = file.Close()
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return f, nil
}

// NewFile is [Open] for a file that is open already.
func NewFile(file *os.File, size int64) (*File, error) {
	f := &File{file: file}
	start, err := f.readHeader(size)
	if err != nil {
		return nil, err
	}
	metadata := make([]byte, size-start)
	if err := f.readAt(metadata, start); err != nil {
		return nil, err
	}
	metadata, sum := metadata[:len(metadata)-checksumSize], metadata[len(metadata)-checksumSize:]
	if checksum(metadata) != binary.LittleEndian.Uint32(sum) {
		return nil, damaged("the checksum of the metadata at offset %d does not match", start)
	}
	if err := f.decode(metadata); err != nil {
		return nil, err
	}
	if want := frameOffset(len(f.frames)); start != want {
		return nil, damaged("the image ends at offset %d where the spaces call for %d", start, want)
	}
	return f, nil
}

// readHeader returns the offset of the metadata.
func (f *File) readHeader(size int64) (int64, error) {
	header := make([]byte, min(size, FrameSize))
	if err := f.readAt(header, 0); err != nil {
		return 0, err
	}
	switch {
	case size == 0:
		return 0, fmt.Errorf("%w: the file is empty", ErrNotSnapshot)
	case !strings.HasPrefix(magic, string(header[:min(len(header), len(magic))])):
		return 0, ErrNotSnapshot
	case size >= checksumOffset && binary.LittleEndian.Uint32(header[versionOffset:]) > version:
		return 0, fmt.Errorf("%w: its format is version %d, and this release reads up to %d",
			ErrNewer, binary.LittleEndian.Uint32(header[versionOffset:]), version)
	case size < FrameSize:
		return 0, fmt.Errorf("%w: it ends inside the header, at offset %d", ErrTruncated, size)
	case headerChecksum(header) != binary.LittleEndian.Uint32(header[checksumOffset:]):
		return 0, damaged("the checksum of the header does not match")
	}
	end, start := binary.LittleEndian.Uint64(header[sizeOffset:]), binary.LittleEndian.Uint64(header[metadataOffset:])
	switch {
	case binary.LittleEndian.Uint32(header[versionOffset:]) == 0:
		return 0, damaged("there is no format version 0")
	case end > uint64(size):
		return 0, fmt.Errorf("%w: it has %d of its %d bytes", ErrTruncated, size, end)
	case end < uint64(size):
		return 0, damaged("the file goes on past its end at offset %d", end)
	case start > end-checksumSize:
		return 0, damaged("the metadata starts past the end of the file")
	case end-start > maxMetadata:
		return 0, tooLarge("bytes of metadata", maxMetadata)
	}
	return int64(start), nil
}

func (f *File) readAt(b []byte, offset int64) error {
	n, err := f.file.ReadAt(b, offset)
	if errors.Is(err, io.EOF) {
		return fmt.Errorf("%w: it shrank while it was being read, and ends before offset %d", ErrTruncated, offset+int64(n)+1)
	}
	return err
}

// End returns the end of the last space: the least size of a mapping for the image.
func (f *File) End() layout.Addr {
	if len(f.Spaces) == 0 {
		return layout.Guard
	}
	return f.Spaces[len(f.Spaces)-1].End
}

// View returns the heap, given the memory that its image was placed in.
func (f *File) View(mem layout.Memory) *walker.Heap {
	h := f.Heap
	h.Memory = mem
	return &h
}

// Close closes the file. An image that was read or mapped stays valid.
func (f *File) Close() error { return f.file.Close() }
