package heapfile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// decoder consumes a section. After its first error it yields zeros.
type decoder struct {
	rest []byte
	err  error
}

func (d *decoder) more() bool { return len(d.rest) > 0 }

func (d *decoder) fail(err error) {
	if d.err == nil && err != nil {
		d.err, d.rest = err, nil
	}
}

func (d *decoder) number(limit uint64) uint64 {
	v, n := binary.Uvarint(d.rest)
	if n <= 0 || v > limit {
		d.fail(errors.New("a number is missing or out of range"))
		return 0
	}
	d.rest = d.rest[n:]
	return v
}

func (d *decoder) size() layout.Size { return layout.Size(d.number(math.MaxInt64)) }

func (d *decoder) span() layout.Span {
	return layout.Span{Start: layout.Addr(d.number(layout.MaxHeap)), End: layout.Addr(d.number(layout.MaxHeap))}
}

func (d *decoder) bytes() []byte {
	n := d.number(math.MaxInt64)
	if n > uint64(len(d.rest)) {
		d.fail(errors.New("a name runs past the end"))
		return nil
	}
	b := d.rest[:n]
	d.rest = d.rest[n:]
	return b
}

func (d *decoder) text() string { return string(d.bytes()) }

// words consumes the whole section, which must hold n words.
func (d *decoder) words(n int) []uint32 {
	if len(d.rest) != 4*n {
		d.fail(fmt.Errorf("it has %d bytes where the spaces call for %d", len(d.rest), 4*n))
		return nil
	}
	words := make([]uint32, n)
	for i := range words {
		words[i] = binary.LittleEndian.Uint32(d.rest[4*i:])
	}
	d.rest = nil
	return words
}

type section struct {
	tag      string
	required bool
	payload  []byte
}

func splitSections(metadata []byte) (sections []section, _ error) {
	for rest := metadata; len(rest) > 0; {
		if len(rest) < sectionHeader || binary.LittleEndian.Uint64(rest[8:]) > uint64(len(rest)-sectionHeader) {
			return nil, damaged("a section runs past the end of the metadata")
		}
		if len(sections) == maxSections {
			return nil, tooLarge("sections", maxSections)
		}
		flags, end := binary.LittleEndian.Uint32(rest[4:]), sectionHeader+binary.LittleEndian.Uint64(rest[8:])
		sections = append(sections, section{string(rest[:4]), flags&sectionRequired != 0, rest[sectionHeader:end]})
		rest = rest[end:]
	}
	return sections, nil
}

func (f *File) decode(metadata []byte) error {
	sections, err := splitSections(metadata)
	if err != nil {
		return err
	}
	var goTypes []string
	readers := []struct {
		tag  string
		read func(*decoder)
	}{
		{tagHeap, f.readHeap},
		{tagGoTypes, func(d *decoder) { goTypes = d.texts(maxFields) }},
		{tagKlasses, func(d *decoder) { f.Klasses = d.klasses(maxFields, goTypes) }},
		{tagForms, f.readForms}, {tagSpaces, f.readSpaces}, {tagRoots, f.readRoots},
		{tagCards, f.readCards}, {tagLandmarks, f.readLandmarks}, {tagChecksums, f.readChecksums},
	}
	payloads := map[string][][]byte{}
	for _, r := range readers {
		payloads[r.tag] = nil
	}
	for _, s := range sections {
		if earlier, known := payloads[s.tag]; known {
			payloads[s.tag] = append(earlier, s.payload)
		} else if s.required {
			return fmt.Errorf("%w: it requires section %q", ErrNewer, s.tag)
		}
	}
	for _, r := range readers {
		if n := len(payloads[r.tag]); n == 0 && (r.tag == tagGoTypes || r.tag == tagForms) {
			continue
		} else if n != 1 {
			return damaged("section %s occurs %d times", r.tag, n)
		}
		d := decoder{rest: payloads[r.tag][0]}
		if r.read(&d); d.more() {
			d.fail(errors.New("bytes are left over"))
		}
		if errors.Is(d.err, ErrTooLarge) {
			return d.err
		} else if d.err != nil {
			return damaged("section %s: %w", r.tag, d.err)
		}
	}
	return nil
}

func (f *File) readHeap(d *decoder) {
	f.Origin = d.text()
	f.Manual = d.number(heapManual) == heapManual
}

func (d *decoder) texts(limit int) (all []string) {
	for d.more() {
		if all = append(all, d.text()); len(all) > limit {
			d.fail(tooLarge("Go types", limit))
		}
	}
	return all
}

// klasses defines klasses, for as long as their weights stay within limit. goTypes has
// one name for each, or none.
func (d *decoder) klasses(limit int, goTypes []string) *layout.Table {
	table := layout.NewTable()
	for budget := limit; d.more(); {
		k := layout.Klass{Name: d.text()}
		if i := len(table.All()) - int(layout.ByteArray); i < len(goTypes) {
			k.GoType = goTypes[i]
		}
		k.Super = table.Klass(layout.KlassID(d.number(uint64(len(table.All())))))
		k.Size, k.Element = d.size(), d.size()
		fields := int(d.number(uint64(len(d.rest))))
		if budget -= weight(&k) + fields; budget < 0 {
			d.fail(tooLarge("fields", limit))
		}
		for ; fields > 0 && d.err == nil; fields-- {
			k.Fields = append(k.Fields, layout.Field{
				Name: d.text(), Type: layout.Type(d.number(math.MaxUint8)),
				Offset: d.size(), Count: int(d.size()), Target: d.text(),
			})
		}
		_, err := table.Define(k)
		d.fail(err)
	}
	if n := len(table.All()) - int(layout.ByteArray); goTypes != nil && len(goTypes) != n {
		d.fail(fmt.Errorf("%d klasses have %d Go types", n, len(goTypes)))
	}
	return table
}

func (f *File) readForms(d *decoder) {
	for d.more() {
		id := layout.KlassID(d.number(uint64(len(f.Klasses.All()))))
		f.Klasses.SetForm(id, layout.Form(d.text()))
	}
}

func (f *File) readSpaces(d *decoder) {
	for d.more() {
		if f.Spaces = append(f.Spaces, walker.Space{Name: d.text(), Span: d.span(), Capacity: d.size()}); len(f.Spaces) > maxSpaces {
			d.fail(tooLarge("spaces", maxSpaces))
		}
	}
	d.fail(checkSpaces(f.Spaces))
}

func (f *File) readRoots(d *decoder) {
	var kind walker.RootKind // shared by a run of roots
	for d.more() {
		if next := d.bytes(); string(next) != string(kind) {
			kind = walker.RootKind(next)
		}
		root := walker.Root{Kind: kind, Name: d.text(), Ref: layout.Ref(d.number(math.MaxUint32))}
		if f.Roots = append(f.Roots, root); len(f.Roots) > maxRoots {
			d.fail(tooLarge("roots", maxRoots))
		}
	}
}

func (f *File) readCards(d *decoder) {
	for end := layout.Addr(0); d.more(); {
		s := d.span()
		if s.Start < end || s.End < s.Start {
			d.fail(fmt.Errorf("dirty cards %v are out of order", s))
		}
		if f.DirtyCards, end = append(f.DirtyCards, s), s.End; len(f.DirtyCards) > maxCards {
			d.fail(tooLarge("ranges of dirty cards", maxCards))
		}
	}
}

func (f *File) readChecksums(d *decoder) {
	f.frames = framesOf(f.Spaces)
	f.sums = d.words(len(f.frames))
}
