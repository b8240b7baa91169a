package hprof

import (
	"errors"
	"io"
)

// object is the head of an instance's or an array's sub-record.
type object struct {
	offset  int64 // of the sub-record
	id      id
	class   id     // of an instance or an array of objects
	element basic  // zero for an instance
	length  uint32 // an array's elements, or the bytes in an instance's fields
	body    int64  // the bytes that follow in the dump
}

// subRecords reads the sub-records of the heap record that begins at start.
func (s *scanner) subRecords(start int64) error {
	var o object
	for s.offset() < s.limit {
		o = object{offset: s.offset()}
		tag := s.u1()
		if s.err != nil {
			return s.explain("a heap record", start)
		}
		what, err := s.subRecord(tag, &o)
		if err = s.check(what, o.offset, err); err != nil {
			return err
		}
	}
	return nil
}

// subRecord reads one sub-record, and says what it was.
func (s *scanner) subRecord(tag byte, o *object) (what string, err error) {
	n := s.idSize
	switch tag {
	case subInstance:
		b := s.take(2*n + 8)
		o.id, o.class, o.length = id(number(b[:n])), id(number(b[n+4:2*n+4])), uint32(number(b[2*n+4:]))
		o.body = int64(o.length)
		return s.object("an instance", o)
	case subObjectArray:
		b := s.take(2*n + 8)
		o.id, o.length, o.class = id(number(b[:n])), uint32(number(b[n+4:n+8])), id(number(b[n+8:]))
		o.element, o.body = typeObject, int64(o.length)*int64(n)
		return s.object("an array", o)
	case subArray, subAbsentArray:
		b := s.take(n + 9)
		o.id, o.length, o.element = id(number(b[:n])), uint32(number(b[n+4:n+8])), basic(b[n+8])
		if !o.element.isPrimitive() {
			return "an array", fault(ErrMalformed, o.offset, "an array has the unknown element type %d", o.element)
		}
		if tag == subArray {
			o.body = int64(o.length) * int64(o.element.size())
		}
		return s.object("an array", o)
	case subClass:
		return "a class", s.class(o.offset)
	case subHeapInfo:
		s.skip(int64(4 + n))
		return "a heap's name", nil
	case subUnreachable:
		s.skip(int64(n))
		return "a root", nil
	}
	if rootFormats[tag].kind == "" {
		return "", fault(ErrMalformed, o.offset, "a heap record holds the unknown tag %#02x", tag)
	}
	return "a root", s.root(tag, o.offset)
}

func (s *scanner) object(what string, o *object) (string, error) {
	if s.err != nil {
		return what, nil
	}
	overruns := o.body > s.limit-s.offset()
	err := s.visit(o)
	if overruns && errors.Is(s.err, io.EOF) { // the length is more likely wrong than the file short
		s.err = s.overrun(what, o.offset)
	}
	return what, err
}

func (s *scanner) root(tag byte, start int64) error {
	format := rootFormats[tag]
	r := root{tag: tag, object: s.id()}
	if format.handle {
		s.id()
	}
	if format.thread {
		r.thread = s.u4()
	}
	if format.detail {
		r.detail = s.u4()
	}
	if !s.keeps() {
		return nil
	}
	return s.meta.addRoot(r, start)
}

func (s *scanner) class(start int64) error {
	d := &classDump{offset: start, id: s.id()}
	s.u4() // where it was allocated
	for i := range d.links {
		d.links[i] = s.id()
	}
	s.skip(int64(2*s.idSize + 4)) // two reserved IDs, and a size that is not the JVM's

	// Each list is a count and then entries of a name, a type and perhaps a value.
	list := func(nameSize int, valued bool) (members []member) {
		for n := s.u2(); n > 0 && s.err == nil; n-- {
			m := member{name: id(number(s.take(nameSize))), typ: basic(s.u1())}
			if m.typ != typeObject && !m.typ.isPrimitive() {
				s.fail(fault(ErrMalformed, s.offset()-1, "a field has the unknown type %d", m.typ))
				return nil
			}
			if valued {
				m.value = number(s.take(m.typ.width(s.idSize)))
			}
			members = append(members, m)
		}
		return members
	}
	d.constants = list(2, true)
	d.statics = list(s.idSize, true)
	d.fields = list(s.idSize, false)
	if !s.keeps() {
		return nil
	}
	return s.meta.addClass(d)
}
