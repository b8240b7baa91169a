package space

import (
	"bytes"
	"io"
	"sync"
	"sync/atomic"

	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/layout"
)

// File is where a Capture keeps its copy.
type File interface {
	io.ReaderAt
	io.WriterAt
}

// groupParts is how many parts share a range of the file. A file system wastes a block on each group.
const groupParts = 128

// Packed is the copy that a Capture makes. It has no hole of the heap, and no part of zeros.
//
// The parts of a group lie side by side in the order in which they came, from the offset that equals
// the address of the next group. So whoever reads the copy in address order may write over the
// file as far as the end of the group that it is reading.
type Packed struct {
	file    File
	part    layout.Addr
	groups  []atomic.Pointer[group] // each is made when it is needed, and not in the pause
	buffers sync.Pool
}

type group struct {
	length atomic.Int64
	parts  [groupParts]packedPart
}

type packedPart struct {
	offset int64         // zero if the part is all zeros
	words  bitmap.Bitmap // those that were copied, from the part's start, or nil if all were
}

func newPacked(file File, part, end layout.Addr) *Packed {
	p := &Packed{file: file, part: part, groups: make([]atomic.Pointer[group], end/part/groupParts+1)}
	p.buffers.New = func() any { return new([PartSize]byte) }
	return p
}

// GroupSize returns how much of the heap a group covers.
func (p *Packed) GroupSize() layout.Size { return layout.Size(groupParts * p.part) }

// Offset returns where the group of an address starts in the file.
func (p *Packed) Offset(a layout.Addr) int64 { return int64(a|(groupParts*p.part-1)) + 1 }

func (p *Packed) groupOf(a layout.Addr) *group {
	g := &p.groups[a/p.part/groupParts]
	if g.Load() == nil {
		g.CompareAndSwap(nil, new(group))
	}
	return g.Load()
}

var zeroPart [PartSize]byte

// add copies the part at start. Any goroutine may call it, once for each part.
func (p *Packed) add(start layout.Addr, data []byte, holes *vacancy) error {
	var all [PartSize / bitmap.BlockSize]uint64
	words, whole := bitmap.Bitmap(all[:p.part/bitmap.BlockSize]), true
	for i := range words {
		words[i] = holes.occupied(start + layout.Addr(i)*bitmap.BlockSize)
		whole = whole && words[i] == ^uint64(0)
	}
	if !whole {
		buffer, _ := p.buffers.Get().(*[PartSize]byte)
		defer p.buffers.Put(buffer)
		n := 0
		for run := range words.Runs(layout.SpanOf(0, layout.Size(len(data)))) {
			n += copy(buffer[n:], data[run.Start:run.End])
		}
		data = buffer[:n]
	}
	if bytes.Equal(data, zeroPart[:len(data)]) {
		return nil
	}
	g, size := p.groupOf(start), int64(len(data))
	packed := &g.parts[start/p.part%groupParts]
	packed.offset = p.Offset(start) + g.length.Add(size) - size
	if !whole {
		packed.words = append(packed.words, words...)
	}
	_, err := p.file.WriteAt(data, packed.offset)
	return err
}

// ReadAt reads whole words of the heap, given their address, once the capture is over. A hole
// reads as anything.
func (p *Packed) ReadAt(b []byte, address int64) (int, error) {
	for at, rest := layout.Addr(address), b; len(rest) > 0; {
		n := min(layout.Addr(len(rest)), p.part-at%p.part)
		if err := p.groupOf(at).parts[at/p.part%groupParts].read(p.file, rest[:n], at%p.part); err != nil {
			return 0, err
		}
		at, rest = at+n, rest[n:]
	}
	return len(b), nil
}

func (part packedPart) read(file File, b []byte, at layout.Addr) error {
	if part.offset == 0 {
		clear(b)
		return nil
	}
	if part.words == nil {
		_, err := file.ReadAt(b, part.offset+int64(at))
		return err
	}
	// The words are read into the end of b, so each run moves down over what has moved already.
	wanted := layout.SpanOf(at, layout.Size(len(b)))
	packed := b[wanted.Size()-part.words.Count(wanted):]
	if _, err := file.ReadAt(packed, part.offset+int64(part.words.Count(layout.Span{End: at}))); err != nil {
		return err
	}
	for run := range part.words.Runs(wanted) {
		packed = packed[copy(b[run.Start-at:run.End-at], packed):]
	}
	return nil
}
