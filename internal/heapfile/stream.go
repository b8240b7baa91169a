package heapfile

import (
	"encoding/binary"
	"os"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Stream writes a snapshot of a heap that is never in memory. It has one space of arrays, whose
// size is known only at the end, so the header is written last.
type Stream struct {
	file  *os.File
	image *Image
	top   layout.Addr
}

// NewStream begins a snapshot in an empty file.
func NewStream(f *os.File) *Stream {
	s := &Stream{file: f, image: newImage(f, nil, new(walker.Heap)), top: layout.Guard}
	s.image.emit(s.image.zero.bytes)
	return s
}

// Array adds an array, whose elements are the parts one after another.
func (s *Stream) Array(k *layout.Klass, parts ...[]byte) (layout.Ref, error) {
	var size layout.Size
	for _, part := range parts {
		size += layout.Size(len(part))
	}
	object := layout.SpanOf(s.top, (layout.ArrayHeader + size).Aligned())
	if object.End > layout.MaxHeap || size/k.Element > layout.MaxLength {
		return layout.Nil, tooLarge("bytes of objects", layout.MaxHeap)
	}
	for start := range boundaries(object) {
		s.image.frames = append(s.image.frames, start)
	}
	s.image.Begin(object)
	var header [layout.ArrayHeader]byte
	binary.LittleEndian.PutUint32(header[layout.KlassOffset:], uint32(k.ID))
	binary.LittleEndian.PutUint32(header[layout.LengthOffset:], uint32(size/k.Element))
	s.image.put(object.Start, header[:])
	at := object.Start + layout.ArrayHeader
	for _, part := range parts {
		s.image.put(at, part)
		at += layout.Addr(len(part))
	}
	s.top = object.End
	return object.Start.Ref(), s.image.err
}

// Finish completes the file. h has the klasses, the roots and the origin.
func (s *Stream) Finish(h walker.Heap) error {
	span := layout.Span{Start: layout.Guard, End: s.top}
	h.Spaces = []walker.Space{{Name: "heap", Span: span, Capacity: span.Size()}}
	meta, header, err := describeFile(&h)
	if err == nil {
		err = s.image.finish(meta)
	}
	if err == nil {
		_, err = s.file.WriteAt(header, 0)
	}
	return err
}
