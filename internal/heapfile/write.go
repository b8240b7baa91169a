package heapfile

// Writing is one pass, with no seeking back:
//
//  1. Encode the metadata that is known already. The size of the rest follows
//     from the spaces, so the header can give the size of the file.
//  2. Walk the heap, copying runs of objects into a zeroed frame. A filler gives
//     only its size, and an array stops at its last element, so nothing that was
//     freed is copied. Note each frame's checksum and landmark.
//  3. Write the metadata.

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"os"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Write streams a snapshot of h, which must be walkable. It does not look at
// references.
func Write(w io.Writer, h *walker.Heap) error { return write(w, nil, h) }

// WriteSparse is [Write] to an empty file, leaving frames of zeros as holes.
func WriteSparse(f *os.File, h *walker.Heap) error {
	AllowHoles(f)
	return write(f, func(n int64) error { return skip(f, n) }, h)
}

func skip(f *os.File, n int64) error {
	_, err := f.Seek(n, io.SeekCurrent)
	return err
}

// holeFunc stands in for a write of n zeros.
type holeFunc func(n int64) error

func write(w io.Writer, makeHole holeFunc, h *walker.Heap) error {
	if err := checkSpaces(h.Spaces); err != nil {
		return fmt.Errorf("%w: %w", walker.ErrCorrupt, err)
	}
	if err := checkLimits(h); err != nil {
		return err
	}
	var meta encoder
	meta.describe(h)
	image := newImageWriter(w, makeHole, h)
	metaSize := len(meta.bytes) + 2*sectionHeader + 4*(countLandmarks(h.Spaces)+len(image.frames)) + checksumSize
	if metaSize > maxMetadata {
		return tooLarge("bytes of metadata", maxMetadata)
	}
	image.emit(newHeader(frameOffset(len(image.frames)), int64(metaSize)))
	if err := image.copyHeap(h); err != nil {
		return err
	}
	meta.wordSection(tagLandmarks, image.landmarks)
	meta.wordSection(tagChecksums, image.sums)
	meta.word(checksum(meta.bytes))
	if image.emit(meta.bytes); image.err != nil {
		return image.err
	}
	return image.out.Flush()
}

func newHeader(metadata, metaSize int64) []byte {
	header := make([]byte, FrameSize)
	copy(header, magic)
	binary.LittleEndian.PutUint32(header[versionOffset:], version)
	binary.LittleEndian.PutUint64(header[sizeOffset:], uint64(metadata+metaSize))
	binary.LittleEndian.PutUint64(header[metadataOffset:], uint64(metadata))
	binary.LittleEndian.PutUint32(header[checksumOffset:], headerChecksum(header))
	return header
}

// imageWriter fills one frame after another. Its first error sticks.
type imageWriter struct {
	out      *bufio.Writer
	makeHole holeFunc // in what is under out, or nil if it cannot have holes
	hole     int64    // zeros that are yet to be skipped
	err      error

	frames    frames
	frame     []byte // frames[len(sums)]
	touched   bool   // whether anything has been put in frame
	zero      zeroFrame
	sums      []uint32
	landmarks []uint32
}

type zeroFrame struct {
	bytes []byte
	sum   uint32
}

func newZeroFrame() zeroFrame {
	zeros := make([]byte, FrameSize)
	return zeroFrame{zeros, checksum(zeros)}
}

func newImageWriter(w io.Writer, makeHole holeFunc, h *walker.Heap) *imageWriter {
	return &imageWriter{
		out: bufio.NewWriterSize(w, 4*FrameSize), makeHole: makeHole,
		frames: framesOf(h.Spaces), frame: make([]byte, FrameSize), zero: newZeroFrame(),
	}
}

func (w *imageWriter) copyHeap(h *walker.Heap) error {
	var run layout.Span // to be copied as it is
	for o, err := range walker.Walk(h) {
		if err != nil {
			return err
		}
		for range boundaries(o.Span()) {
			w.landmarks = append(w.landmarks, uint32(o.Addr.Ref()))
		}
		if o.Addr != run.End || o.IsFiller() || run.Size() >= FrameSize {
			if w.put(run.Start, h.Memory.Bytes(run)); w.err != nil {
				return w.err
			}
			run = layout.SpanOf(o.Addr, 0)
		}
		if o.IsFiller() {
			var mark [8]byte
			w.put(o.Addr, binary.LittleEndian.AppendUint64(mark[:0], uint64(layout.FillerMark(o.Size))))
		} else {
			run.End = o.Addr.Add(o.Klass.Size + o.Klass.Element*layout.Size(o.Length))
		}
	}
	w.put(run.Start, h.Memory.Bytes(run))
	for len(w.sums) < len(w.frames) {
		w.endFrame()
	}
	return w.err
}

// put places data at a, which is past everything that was put before.
func (w *imageWriter) put(a layout.Addr, data []byte) {
	for len(data) > 0 && w.err == nil {
		for w.frames[len(w.sums)] < frameOf(a) {
			w.endFrame()
		}
		n := copy(w.frame[a%FrameSize:], data)
		a, data, w.touched = a+layout.Addr(n), data[n:], true
	}
}

func (w *imageWriter) endFrame() {
	if w.touched && !bytes.Equal(w.frame, w.zero.bytes) {
		w.sums = append(w.sums, checksum(w.frame))
		w.emit(w.frame)
		clear(w.frame)
	} else if w.sums = append(w.sums, w.zero.sum); w.makeHole == nil {
		w.emit(w.zero.bytes)
	} else {
		w.hole += FrameSize
	}
	w.touched = false
}

func (w *imageWriter) emit(data []byte) {
	if w.err == nil && w.hole > 0 {
		if w.err = w.out.Flush(); w.err == nil {
			w.err = w.makeHole(w.hole)
		}
		w.hole = 0
	}
	if w.err == nil {
		_, w.err = w.out.Write(data)
	}
}
