package goheap

import (
	"encoding/binary"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/cmd/internal/goexe"
	"github.com/heapkit/heapkit/cmd/internal/process"
	"github.com/heapkit/heapkit/layout"
)

// standIn is something outside the heap that holds pointers. Those of its pointers that are not live are zero.
type standIn struct {
	form    *form
	data    []byte
	isArray bool
}

// Stand-ins and the texts that they have get addresses that no process has, so that
// they can be pointed at like anything else.
const (
	standInBase address = 0xA5A5 << addressBits
	textBase    address = 0xA5A6 << addressBits
)

func (t *tracer) addStandIn(s standIn) address {
	t.standIns = append(t.standIns, s)
	return standInBase + address(len(t.standIns)-1)
}

// intern returns the offset of a text in the object of RoleOutside.
func (t *tracer) intern(text string) uint64 {
	offset, ok := t.textOffsets[text]
	if !ok {
		offset = uint64(len(t.texts))
		t.textOffsets[text], t.texts = offset, append(t.texts, text...)
	}
	return offset
}

func wordBytes(word address) []byte { return binary.LittleEndian.AppendUint64(nil, uint64(word)) }

// record builds a struct, and its value.
type record struct {
	fields []goexe.Field
	data   []byte
}

var (
	numberType = checked(&goexe.Type{Name: "uint64", Kind: goexe.Number, Number: layout.Uint64, Size: wordSize})
	stringType = checked(&goexe.Type{Name: "string", Kind: goexe.String})
)

func checked(t *goexe.Type) *goexe.Type {
	t.Check()
	return t
}

func (r *record) add(name string, t *goexe.Type, value []byte) {
	r.fields, r.data = append(r.fields, goexe.Field{Name: name, Offset: uint64(len(r.data)), Type: t}), append(r.data, value...)
}

func (r *record) number(name string, n uint64) { r.add(name, numberType, wordBytes(address(n))) }

func (r *record) text(t *tracer, name, text string) {
	r.add(name, stringType, append(wordBytes(textBase+address(t.intern(text))), wordBytes(address(len(text)))...))
}

// addRecord makes a stand-in, whose klass it shares with the records that have the same name and fields.
func (t *tracer) addRecord(name string, role Role, r *record) address {
	key := []byte(name)
	for _, f := range r.fields {
		key = binary.AppendUvarint(append(append(key, 0), f.Name...), uint64(t.forms.of(f.Type).id))
	}
	f := t.records[string(key)]
	if f == nil {
		f = t.forms.add(&goexe.Type{Name: name, Kind: goexe.Struct, Size: uint64(len(r.data)), Fields: r.fields}, role)
		t.records[string(key)] = f
	}
	return t.addStandIn(standIn{form: f, data: r.data})
}

// area is static data or a stack, and those of its live pointers that no stand-in has taken yet.
type area struct {
	process.Range
	data     []byte
	pointers bitmap
}

// newArea reads a range. Its pointers are those of mask, if there is one.
func (t *tracer) newArea(r process.Range, mask bitmap) *area {
	data := t.bytes(r.Start, r.Size())
	a := &area{process.Range{Start: r.Start, End: r.Start + address(len(data)&^(wordSize-1))}, data, make(bitmap, bitmapSize(uint64(len(data))/wordSize))}
	copy(a.pointers, mask)
	return a
}

func (a *area) index(at address) uint64 { return uint64(at-a.Start) / wordSize }

// word returns the word at an address, or zero if the area lacks it.
func (a *area) word(at address) address { return wordAt(a.data[:a.Size()], uint64(at-a.Start)) }

func (a *area) has(at address) bool {
	return a.Contains(at) && at%wordSize == 0 && a.pointers.has(a.index(at))
}

// take reports whether there is a live pointer at an address, which no one else can then have.
func (a *area) take(at address) bool {
	if !a.has(at) {
		return false
	}
	a.pointers.clear(a.index(at))
	return true
}

// takeValue returns a copy of what a view sees at an address, with the live pointers that it can
// take. It is nil if there are none.
func (a *area) takeValue(at address, v view) (data []byte) {
	if !a.Contains(at) || !v.HasPointers || v.count > uint64(a.End-at)/v.Size {
		return nil
	}
	var taken []uint64
	for base := uint64(0); base < v.count*v.Size; base += v.Size {
		for _, l := range v.links() {
			if offset := base + l.offset; a.take(at+address(offset)) && a.word(at+address(offset)) != 0 {
				taken = append(taken, offset)
			}
		}
	}
	if taken == nil {
		return nil
	}
	data = slices.Clone(a.data[at-a.Start:][:v.count*v.Size])
	for base := uint64(0); base < uint64(len(data)); base += v.Size {
		for _, l := range v.links() {
			if len(taken) > 0 && taken[0] == base+l.offset {
				taken = taken[1:]
			} else {
				putWord(data, base+l.offset, 0)
			}
		}
	}
	return data
}

// pointOutside makes a stand-in for a value in static data or on the stack that is being traced.
// The compiler puts many there that a programmer would expect in the heap, such as var s = &Server{}.
func (t *tracer) pointOutside(p address, v view) {
	if v.form == nil || !v.HasPointers {
		return
	}
	for _, a := range [...]*area{t.data, t.bss, t.stack} {
		if a == nil || !a.Contains(p) || t.pieces[p] != 0 {
			continue
		}
		if data := a.takeValue(p, v); data != nil {
			piece := standIn{v.form, data, v.isArray}
			t.pieces[p], t.unscannedPieces = t.addStandIn(piece), append(t.unscannedPieces, piece)
		}
	}
}

func (t *tracer) scanPieces() {
	for len(t.unscannedPieces) > 0 {
		piece := t.unscannedPieces[len(t.unscannedPieces)-1]
		t.unscannedPieces = t.unscannedPieces[:len(t.unscannedPieces)-1]
		t.scanAll(piece.form, piece.data)
	}
}

// variableRole says whose a package's variable is.
func (t *tracer) variableRole(name string) Role {
	switch {
	case strings.HasPrefix(name, "runtime."):
		return RoleRuntimeVariable
	case t.exe.IsStandard(name):
		return RoleLibraryVariable
	}
	return RoleVariable
}
