package hprof

import "fmt"

// metadata is all that a dump says besides its objects' contents. Records may
// come in any order and more than once, so nothing is resolved until the end.
type metadata struct {
	text    []byte
	strings map[id]textRange

	classes   []*class // in the order of their first mention
	classByID map[id]*class
	recent    [1 << recentBits]*class // a cache of classByID, which every object asks
	bySerial  map[uint32]*class

	*stacks // nil if they are not wanted

	used int64 // an estimate of the memory that all this takes
}

const recentBits = 8

// textRange is a part of metadata.text.
type textRange struct{ start, end uint32 }

// classDump is a class's sub-record.
type classDump struct {
	offset                     int64
	id                         id
	links                      [len(linkFields)]id
	constants, statics, fields []member
}

// member is a field, a static or a constant, whose name is its index in the pool.
type member struct {
	name  id
	typ   basic
	value uint64
}

// About how many bytes of memory each piece of metadata comes to.
const (
	entryCost = 48 // in a map
	fieldCost = 32
	classCost = 1024
)

func newMetadata() *metadata {
	return &metadata{
		strings:   map[id]textRange{},
		classByID: map[id]*class{},
		bySerial:  map[uint32]*class{},
	}
}

// forgetHeap drops what a dump's heap records have said. The names remain, for
// the next dump in the file.
func (m *metadata) forgetHeap() {
	for _, c := range m.classes {
		*c = class{index: c.index, id: c.id, nameID: c.nameID}
	}
	if m.stacks != nil {
		m.roots = nil
	}
}

// charge accounts for memory that the record at offset causes to be kept.
func (m *metadata) charge(bytes int, offset int64) error {
	if m.used += int64(bytes); m.used > maxMetadata {
		return fault(ErrTooLarge, offset, "its names, classes, stacks and roots need more than %d bytes", maxMetadata)
	}
	return nil
}

// record reads as much as it wants of the body of a record outside the heap.
func (m *metadata) record(s *scanner, tag byte) error {
	start := s.offset() - recordHeader
	switch tag {
	case tagString:
		key := s.id()
		length := s.limit - s.offset()
		if length > maxName {
			return fault(ErrTooLarge, start, "a name has %d bytes, and the limit is %d", length, maxName)
		}
		if text := s.take(int(max(length, 0))); s.keeps() {
			m.strings[key] = textRange{uint32(len(m.text)), uint32(len(m.text) + len(text))}
			m.text = append(m.text, text...)
			return m.charge(entryCost+len(text), start)
		}
	case tagLoadClass:
		if serial, key, _, name := s.u4(), s.id(), s.u4(), s.id(); s.keeps() {
			c := m.class(key)
			c.nameID, m.bySerial[serial] = name, c
			return m.charge(entryCost, start)
		}
	case tagFrame:
		return m.readFrame(s, start)
	case tagTrace:
		return m.readTrace(s, start)
	}
	return nil
}

// class returns the class with the given ID, which need not be described yet.
// The next call of charge answers for the memory.
func (m *metadata) class(key id) *class {
	const goldenRatio = 0x9E3779B97F4A7C15 // spreads IDs that differ in any bits
	recent := &m.recent[key*goldenRatio>>(64-recentBits)]
	if *recent != nil && (*recent).id == key {
		return *recent
	}
	c := m.classByID[key]
	if c == nil {
		c = m.newClass()
		c.id, m.classByID[key] = key, c
	}
	*recent = c
	return c
}

func (m *metadata) newClass() *class {
	c := &class{index: uint32(len(m.classes))}
	m.classes = append(m.classes, c)
	m.used += classCost
	return c
}

func (m *metadata) addClass(d *classDump) error {
	if d.id == 0 {
		return fault(ErrMalformed, d.offset, "a class has the null ID")
	}
	if c := m.class(d.id); c.dump == nil {
		c.dump = d
	}
	return m.charge(fieldCost*(1+len(d.constants)+len(d.statics)+len(d.fields)), d.offset)
}

// name returns a string of the dump, or a stand-in for one that it lacks.
func (m *metadata) name(key id) string {
	r := m.strings[key]
	if r.start == r.end {
		return fmt.Sprintf("unnamed-%#x", uint64(key))
	}
	return decodeText(m.text[r.start:r.end])
}
