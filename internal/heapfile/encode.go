package heapfile

import (
	"encoding/binary"
	"slices"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// encoder appends metadata.
type encoder struct{ bytes []byte }

func (e *encoder) numbers(values ...uint64) {
	for _, v := range values {
		e.bytes = binary.AppendUvarint(e.bytes, v)
	}
}

func (e *encoder) text(s string) {
	e.numbers(uint64(len(s)))
	e.bytes = append(e.bytes, s...)
}

func (e *encoder) word(w uint32) { e.bytes = binary.LittleEndian.AppendUint32(e.bytes, w) }

// section appends a required section with whatever payload appends.
func (e *encoder) section(tag string, payload func()) {
	e.flaggedSection(tag, sectionRequired, payload)
}

func (e *encoder) flaggedSection(tag string, flags uint32, payload func()) {
	e.bytes = append(e.bytes, tag...)
	e.word(flags)
	e.bytes = append(e.bytes, make([]byte, 8)...)
	start := len(e.bytes)
	payload()
	binary.LittleEndian.PutUint64(e.bytes[start-8:], uint64(len(e.bytes)-start))
}

func (e *encoder) wordSection(tag string, words []uint32) {
	e.section(tag, func() {
		for _, w := range words {
			e.word(w)
		}
	})
}

// describe appends the sections that do not depend on the image.
func (e *encoder) describe(h *walker.Heap) {
	e.section(tagHeap, func() {
		var flags uint64
		if h.Manual {
			flags = heapManual
		}
		e.text(h.Origin)
		e.numbers(flags)
	})
	e.section(tagKlasses, func() {
		for _, k := range h.Klasses.All()[layout.ByteArray:] {
			e.klass(k)
		}
	})
	if klasses := h.Klasses.All()[layout.ByteArray:]; slices.ContainsFunc(klasses, func(k *layout.Klass) bool { return k.GoType != "" }) {
		e.section(tagGoTypes, func() {
			for _, k := range klasses {
				e.text(k.GoType)
			}
		})
	}
	e.forms(h.Klasses)
	e.section(tagSpaces, func() {
		for _, s := range h.Spaces {
			e.text(s.Name)
			e.numbers(uint64(s.Start), uint64(s.End), uint64(s.Capacity))
		}
	})
	e.section(tagRoots, func() {
		for _, r := range h.Roots {
			e.text(string(r.Kind))
			e.text(r.Name)
			e.numbers(uint64(r.Ref))
		}
	})
	e.section(tagCards, func() {
		for _, s := range h.DirtyCards {
			e.numbers(uint64(s.Start), uint64(s.End))
		}
	})
}

// forms appends a section that a reader may skip, since every object can be read without it.
func (e *encoder) forms(table *layout.Table) {
	var records encoder
	for _, k := range table.All() {
		if form := table.Form(k.ID); form != "" {
			records.numbers(uint64(k.ID))
			records.text(string(form))
		}
	}
	if records.bytes != nil {
		e.flaggedSection(tagForms, 0, func() { e.bytes = append(e.bytes, records.bytes...) })
	}
}

func (e *encoder) klass(k *layout.Klass) {
	var super layout.KlassID
	if k.Super != nil {
		super = k.Super.ID
	}
	e.text(k.Name)
	e.numbers(uint64(super), uint64(k.Size), uint64(k.Element), uint64(len(k.Fields)))
	for _, f := range k.Fields {
		e.text(f.Name)
		e.numbers(uint64(f.Type), uint64(f.Offset), uint64(f.Count))
		e.text(f.Target)
	}
}

// checkLimits refuses a heap whose file could not be opened again.
func checkLimits(h *walker.Heap) error {
	fields := 0
	for _, k := range h.Klasses.All()[layout.ByteArray:] {
		fields += weight(k)
	}
	switch {
	case fields > maxFields:
		return tooLarge("fields", maxFields)
	case len(h.Spaces) > maxSpaces:
		return tooLarge("spaces", maxSpaces)
	case len(h.Roots) > maxRoots:
		return tooLarge("roots", maxRoots)
	case len(h.DirtyCards) > maxCards:
		return tooLarge("ranges of dirty cards", maxCards)
	}
	return nil
}
