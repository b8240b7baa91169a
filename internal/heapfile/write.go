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
func Write(w io.Writer, h *walker.Heap) error { return write(w, nil, h, copier(h)) }

// WriteSparse is [Write] to an empty file, leaving frames of zeros as holes.
func WriteSparse(f *os.File, h *walker.Heap) error {
	AllowHoles(f)
	return write(f, func(n int64) error { return skip(f, n) }, h, copier(h))
}

func skip(f *os.File, n int64) error {
	_, err := f.Seek(n, io.SeekCurrent)
	return err
}

// holeFunc stands in for a write of n zeros.
type holeFunc func(n int64) error

func write(w io.Writer, makeHole holeFunc, h *walker.Heap, fill func(*Image) error) error {
	meta, header, err := describeFile(h)
	if err != nil {
		return err
	}
	image := newImage(w, makeHole, h)
	image.emit(header)
	if err := fill(image); err != nil {
		return err
	}
	return image.finish(meta)
}

// describeFile returns the metadata that does not depend on the image, and the file's header.
func describeFile(h *walker.Heap) (meta encoder, header []byte, _ error) {
	if err := checkSpaces(h.Spaces); err != nil {
		return meta, nil, fmt.Errorf("%w: %w", walker.ErrCorrupt, err)
	}
	if err := checkLimits(h); err != nil {
		return meta, nil, err
	}
	meta.describe(h)
	frameCount := len(framesOf(h.Spaces))
	metaSize := len(meta.bytes) + 2*sectionHeader + 4*(countLandmarks(h.Spaces)+frameCount) + checksumSize
	if metaSize > maxMetadata {
		return meta, nil, tooLarge("bytes of metadata", maxMetadata)
	}
	return meta, newHeader(frameOffset(frameCount), int64(metaSize)), nil
}

// finish writes the rest of the frames, and then the metadata.
func (w *Image) finish(meta encoder) error {
	for len(w.sums) < len(w.frames) && w.err == nil {
		w.endFrame()
	}
	meta.wordSection(tagLandmarks, w.landmarks)
	meta.wordSection(tagChecksums, w.sums)
	meta.word(checksum(meta.bytes))
	w.emit(meta.bytes)
	if w.err != nil {
		return w.err
	}
	return w.out.Flush()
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

// Image takes the objects of a snapshot in address order, and fills one frame after another.
// Its first error sticks.
type Image struct {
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

func newImage(w io.Writer, makeHole holeFunc, h *walker.Heap) *Image {
	return &Image{
		out: bufio.NewWriterSize(w, 4*FrameSize), makeHole: makeHole,
		frames: framesOf(h.Spaces), frame: make([]byte, FrameSize), zero: newZeroFrame(),
	}
}

func copier(h *walker.Heap) func(*Image) error {
	return func(w *Image) error { return w.copyHeap(h) }
}

func (w *Image) copyHeap(h *walker.Heap) error {
	var run layout.Span // to be copied as it is
	for o, err := range walker.Walk(h) {
		if err != nil {
			return err
		}
		w.Begin(o.Span())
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
	return w.err
}

// Begin must be told of each object and filler, in order.
func (w *Image) Begin(s layout.Span) {
	for range boundaries(s) {
		w.landmarks = append(w.landmarks, uint32(s.Start.Ref()))
	}
}

// Bytes returns zeroed room for s as far as it lies in one frame. s is past all that came before.
func (w *Image) Bytes(s layout.Span) []byte {
	for w.frames[len(w.sums)] < frameOf(s.Start) {
		w.endFrame()
	}
	w.touched = true
	room := w.frame[s.Start%FrameSize:]
	return room[:min(len(room), int(s.Size()))]
}

// Err returns why the file cannot be completed, or nil.
func (w *Image) Err() error { return w.err }

// put places data at a, which is past everything that was put before.
func (w *Image) put(a layout.Addr, data []byte) {
	for len(data) > 0 && w.err == nil {
		n := copy(w.Bytes(layout.SpanOf(a, layout.Size(len(data)))), data)
		a, data = a+layout.Addr(n), data[n:]
	}
}

func (w *Image) endFrame() {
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

func (w *Image) emit(data []byte) {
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
