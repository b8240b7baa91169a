package hprof

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// allocate writes the header of the next object, and returns where it lies.
func (l *loader) allocate(k *layout.Klass, length uint32) layout.Span {
	span := layout.SpanOf(l.next, k.SizeOf(length))
	l.next = span.End
	*l.mem.Klass(span.Start) = k.ID
	if k.IsArray() {
		*l.mem.Length(span.Start) = length
	}
	return span
}

func (l *loader) copyMirrors() {
	for _, c := range l.classes {
		if c.mirror == nil {
			continue
		}
		to, values := l.mem.Bytes(l.allocate(c.mirror.klass, 0)), c.mirror.values
		for _, f := range c.mirror.klass.Fields {
			size := int(f.Type.Size())
			for i, v := range values[:f.Count] {
				if f.Type == layout.Reference {
					v = uint64(l.resolve(id(v)))
				}
				store(to[int(f.Offset)+i*size:], size, v)
			}
			values = values[f.Count:]
		}
	}
}

// copyObjects is the second pass. It stops after the last listed object, and
// so never meets damage that the first pass has tolerated.
func (l *loader) copyObjects(r io.ReaderAt, size int64, opts Options) error {
	if len(l.list) == 0 {
		return nil
	}
	s, err := newScanner(r, size, opts, 1, 2)
	if err != nil {
		return err
	}
	s.skip(l.heapStart - s.offset())
	s.idSize, s.wanted = l.idSize, 0
	s.visit = func(o *object) error {
		want := l.list[0][0]
		c := l.classes[want.class]
		if o.id != want.id || o.length != want.length || o.element != c.element || o.class != c.id {
			return fmt.Errorf("%w, at offset %d", errChanged, o.offset)
		}
		switch {
		case !c.fits:
			s.skip(o.body)
		case o.element == 0:
			switch r := l.next.Ref(); c.klass.Name {
			case classValueMap:
				l.classValues = append(l.classValues, walker.Root{Kind: rootClassValues, Ref: r})
			case virtualThreadName:
				l.virtualThreads = append(l.virtualThreads, r)
			case stackChunkName:
				l.stackChunks = append(l.stackChunks, r)
			}
			l.copyInstance(l.allocate(c.klass, 0), s.take(int(o.body)), c.moves)
		default:
			l.copyArray(l.allocate(c.klass, o.length), s, o)
		}
		if l.list[0] = l.list[0][1:]; len(l.list[0]) == 0 {
			l.list[0], l.list = nil, l.list[1:]
		}
		if len(l.list) == 0 {
			return errDone
		}
		return nil
	}
	switch err := s.scan(); {
	case err == nil:
		return errChanged
	case !errors.Is(err, errDone):
		return err
	}
	return nil
}

func (l *loader) copyInstance(span layout.Span, from []byte, moves []move) {
	to := l.mem.Bytes(span)
	for _, m := range moves {
		v := number(from[:m.width])
		from = from[m.width:]
		switch {
		case m.offset == 0:
		case m.isRef:
			l.link(l.mem.Slot(span.Start+layout.Addr(m.offset)), id(v))
		default:
			store(to[m.offset:], int(m.width), v)
		}
	}
}

func (l *loader) copyArray(span layout.Span, s *scanner, o *object) {
	const step = 32 << 10 // a multiple of every width
	width := o.element.width(s.idSize)
	span.Start += layout.ArrayHeader
	for left := o.body; left > 0 && s.err == nil; left -= step {
		from := s.take(int(min(left, step)))
		if o.element != typeObject {
			swapBytes(l.mem.Bytes(span), from, width)
			span.Start += layout.Addr(len(from))
			continue
		}
		for ; len(from) > 0; from, span.Start = from[width:], span.Start+layout.RefSize {
			l.link(l.mem.Slot(span.Start), id(number(from[:width])))
		}
	}
}

// store writes a number of 1, 2, 4 or 8 bytes as a heap holds it.
func store(to []byte, size int, v uint64) {
	switch size {
	case 8:
		binary.NativeEndian.PutUint64(to, v)
	case 4:
		binary.NativeEndian.PutUint32(to, uint32(v))
	case 2:
		binary.NativeEndian.PutUint16(to, uint16(v))
	default:
		to[0] = byte(v)
	}
}

// swapBytes copies numbers from a dump's byte order to a heap's, or back.
func swapBytes(to, from []byte, width int) {
	if width == 1 {
		copy(to, from)
		return
	}
	for i := 0; i < len(from); i += width {
		store(to[i:], width, number(from[i:i+width]))
	}
}
