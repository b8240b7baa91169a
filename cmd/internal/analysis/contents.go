package analysis

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"hash/maphash"
	"slices"
	"unicode"
	"unicode/utf16"

	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
)

// Duplicate is a string, or an array without references, that has equal copies.
type Duplicate struct {
	Ref    layout.Ref // the first
	Copies int64      // the first included
	// Wasted is what would be saved by keeping one.
	Wasted layout.Size
}

// content is what two objects must have in common to be copies.
type content struct {
	klass    layout.KlassID
	encoding Encoding
	data     []byte
}

func (h *Heap) contentOf(r layout.Ref) (content, bool) {
	o := h.Object(r)
	if chars, ok := h.Model.Chars(r); ok {
		return content{o.Klass.ID, chars.Encoding, chars.Data}, true
	}
	if !o.Klass.IsArray() || len(o.Klass.OopMap) > 0 || h.Size(r) == 0 {
		return content{}, false
	}
	return content{o.Klass.ID, UTF8, h.Memory.Bytes(layout.SpanOf(o.Addr+layout.ArrayHeader, o.Klass.Element*layout.Size(o.Length)))}, true
}

func (c content) equals(d content) bool {
	return c.klass == d.klass && c.encoding == d.encoding && bytes.Equal(c.data, d.data)
}

// stringArrays returns the arrays that hold the characters of Java strings. A string
// stands for its array, which is not counted or found again.
func (h *Heap) stringArrays() heapgraph.Bitset {
	arrays := heapgraph.NewBitset(h.Graph.Len())
	for r := range h.Graph.All {
		if chars, _ := h.Model.Chars(r); chars.Array != layout.Nil {
			arrays.Add(h.Graph.Number(chars.Array))
		}
	}
	return arrays
}

// Duplicates returns the retained objects that have copies, the most waste first.
func (h *Heap) Duplicates() (duplicates []Duplicate) {
	var keys []uint64 // a hash of the content, and then the reference
	seed, inStrings := maphash.MakeSeed(), h.stringArrays()
	for r := range h.Graph.All {
		if c, ok := h.contentOf(r); ok && !inStrings.Has(h.Graph.Number(r)) && h.Reach(r) <= hprof.Final {
			keys = append(keys, maphash.Bytes(seed, c.data)<<32|uint64(r))
		}
	}
	slices.Sort(keys)
	var alike []layout.Ref
	for i, key := range keys {
		if alike = append(alike, layout.Ref(key)); i+1 < len(keys) && keys[i+1]>>32 == key>>32 {
			continue
		}
		for len(alike) > 1 {
			var d Duplicate
			if d, alike = h.takeCopies(alike); d.Copies > 1 {
				duplicates = append(duplicates, d)
			}
		}
		alike = alike[:0]
	}
	slices.SortFunc(duplicates, func(a, b Duplicate) int { return cmp.Or(cmp.Compare(b.Wasted, a.Wasted), cmp.Compare(a.Ref, b.Ref)) })
	return duplicates
}

// takeCopies counts the first object and its copies, and returns the others.
func (h *Heap) takeCopies(objects []layout.Ref) (d Duplicate, others []layout.Ref) {
	d.Ref = objects[0]
	first, _ := h.contentOf(d.Ref)
	var arrays []layout.Ref // of strings, which may share one
	others = slices.DeleteFunc(objects, func(r layout.Ref) bool {
		c, _ := h.contentOf(r)
		if !c.equals(first) {
			return false
		}
		if d.Copies++; r != d.Ref {
			d.Wasted += h.Size(r)
		}
		if chars, _ := h.Model.Chars(r); chars.Array != layout.Nil {
			arrays = append(arrays, chars.Array)
		}
		return true
	})
	slices.Sort(arrays)
	for i, array := range slices.Compact(arrays) {
		if i > 0 {
			d.Wasted += h.Size(array)
		}
	}
	return d, others
}

// TextFilter returns a test of whether an object holds text: a Java string, or an array
// of chars, of bytes in UTF-8, or of the 32-bit cells in which a Map packs its string keys.
func (h *Heap) TextFilter(text string) func(layout.Ref) bool {
	var latin1, wide []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		latin1, wide = append(latin1, byte(unit)), binary.LittleEndian.AppendUint16(wide, unit)
	}
	fitsLatin1 := !slices.ContainsFunc([]rune(text), func(r rune) bool { return r > unicode.MaxLatin1 })
	inStrings, utf8 := h.stringArrays(), []byte(text)
	return func(r layout.Ref) bool {
		switch chars, ok := h.Model.Chars(r); {
		case !ok:
		case chars.Encoding == UTF16:
			return containsUnits(chars.Data, wide)
		case chars.Encoding == Latin1:
			return fitsLatin1 && bytes.Contains(chars.Data, latin1)
		default:
			return bytes.Contains(chars.Data, utf8)
		}
		switch data, element := h.ArrayData(r); {
		case inStrings.Has(h.Graph.Number(r)):
			return false
		case element == layout.Char:
			return containsUnits(data, wide)
		default:
			return (element == layout.Uint8 || element == layout.Int8 || element == layout.Uint32) && bytes.Contains(data, utf8)
		}
	}
}

// containsUnits is bytes.Contains for UTF-16, in which a match starts at an even offset.
func containsUnits(data, units []byte) bool {
	for from := 0; ; from++ {
		i := bytes.Index(data[from:], units)
		if from += i; i < 0 || from%2 == 0 {
			return i >= 0
		}
	}
}
