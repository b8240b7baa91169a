package codec

import (
	"encoding/binary"
	"math"
	"slices"
)

// recoder reads one value and writes it changed, in one pass.
//
// Fields that change places are written in their old order, and the output is cut into
// pieces between them. The pieces are linked in the new order, and joined at the end. To
// move the bytes at once would take quadratic time in a linked list.
type recoder struct {
	reader
	dst    []byte
	pieces []piece
}

// piece is the output from the end of the piece before it in the slice.
type piece struct {
	end  int
	next int // the index of the one that follows it in the result
}

func (c *change) recode(dst, src []byte) ([]byte, error) {
	r := recoder{reader: newReader(src), dst: dst}
	if r.claim(1, c.from.least) {
		r.value(c, 0)
	}
	if err := r.finish(); err != nil {
		return dst, err
	}
	if r.pieces != nil {
		r.join(len(dst))
	}
	return r.dst, nil
}

// cut ends a piece, and returns its index.
func (r *recoder) cut() int {
	r.pieces = append(r.pieces, piece{len(r.dst), len(r.pieces) + 1})
	return len(r.pieces) - 1
}

// join puts the output, which begins at start, in order. The first piece never moves.
func (r *recoder) join(start int) {
	r.cut()
	written := slices.Clone(r.dst[start:])
	r.dst = r.dst[:r.pieces[0].end]
	for i := r.pieces[0].next; i < len(r.pieces); i = r.pieces[i].next {
		r.dst = append(r.dst, written[r.pieces[i-1].end-start:r.pieces[i].end-start]...)
	}
}

func (r *recoder) zeros(n int) { r.dst = append(r.dst, make([]byte, n)...) }

func (r *recoder) value(c *change, depth int) {
	switch {
	case c.from == nil:
		r.zeros(c.to.least)
	case c.from.kind == kindStruct, c.from.kind == kindArray:
		r.inline(c, depth+1)
	case c.from.kind > kindArray:
		if n, ok := r.count(c.from, depth+1); ok {
			r.dst = binary.AppendUvarint(r.dst, c.to.header(n))
			r.elements(c, n, depth+1)
		} else {
			r.zeros(1)
		}
	case c.from.kind == c.to.kind:
		start := r.at
		r.skipLeaf(c.from)
		r.dst = append(r.dst, r.src[start:r.at]...)
	default:
		r.widen(c.from.kind, c.to.kind)
	}
}

// inline recodes a struct or an array.
func (r *recoder) inline(c *change, depth int) {
	if c.from.empty() {
		r.uvarint(0)
	}
	if c.from.kind == kindStruct {
		r.fields(c, depth)
	} else {
		r.elements(c, c.from.length, depth)
		r.zeros((c.to.length - c.from.length) * c.to.parts[0].least)
	}
	if c.to.empty() {
		r.zeros(1)
	}
}

func (r *recoder) elements(c *change, n, depth int) {
	if from := c.from.parts[0]; len(c.steps) == 1 && from.kind == c.to.parts[0].kind && kinds[from.kind].raw > 0 {
		r.dst = append(r.dst, r.take(uint64(n*from.least))...)
		return
	}
	for range n {
		for _, s := range c.steps {
			r.value(s.change, depth)
		}
	}
}

func (r *recoder) fields(c *change, depth int) {
	var cuts []int // step i writes the pieces after cuts[i], up to cuts[i+1]
	for _, s := range c.steps {
		if c.order != nil {
			cuts = append(cuts, r.cut())
		}
		start := len(r.dst)
		if r.value(s.change, depth); s.place == dropped {
			r.dst = r.dst[:start]
		}
	}
	if c.order != nil {
		cuts = append(cuts, r.cut())
		last := cuts[0]
		for _, i := range c.order {
			r.pieces[last].next, last = cuts[i]+1, cuts[i+1]
		}
		r.pieces[last].next = len(r.pieces)
	}
}

func (r *recoder) skipLeaf(s *shape) {
	switch {
	case kinds[s.kind].raw > 0:
		r.take(uint64(s.least))
	case s.kind == kindBool:
		r.uvarint(1)
	case s.kind == kindString:
		r.text()
	case s.kind == kindTime:
		r.moment()
	default:
		r.integer(s.kind)
	}
}

// widen reads a number. Every kind that has a wider one fits in a float64 exactly.
func (r *recoder) widen(from, to kind) {
	var x float64
	var raw [4]byte
	switch from {
	case kindComplex64:
		r.widen(kindFloat32, kindFloat64)
		r.widen(kindFloat32, kindFloat64)
		return
	case kindFloat32:
		copy(raw[:], r.take(4))
		x = float64(math.Float32frombits(binary.LittleEndian.Uint32(raw[:])))
	case kindInt8, kindUint8:
		copy(raw[:], r.take(1))
		if x = float64(raw[0]); from.signed() {
			x = float64(int8(raw[0]))
		}
	default:
		x = float64(r.integer(from))
	}
	switch {
	case to == kindFloat32:
		r.dst = binary.LittleEndian.AppendUint32(r.dst, math.Float32bits(float32(x)))
	case to == kindFloat64:
		r.dst = binary.LittleEndian.AppendUint64(r.dst, math.Float64bits(x))
	case to.signed():
		r.dst = binary.AppendVarint(r.dst, int64(x))
	default:
		r.dst = binary.AppendUvarint(r.dst, uint64(x))
	}
}
