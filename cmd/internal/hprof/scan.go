package hprof

import (
	"errors"
	"fmt"
	"io"
	"math"
	"strings"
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

// errDone stops a scan early, and is no fault.
var errDone = errors.New("done")

// scanner makes one pass over a dump's records.
type scanner struct {
	*input
	idSize int
	// meta, if not nil, receives everything that is not an object.
	meta *metadata
	// visit must consume the object's body, and ignore the object if that
	// leaves the input failed.
	visit func(*object) error

	limit   int64 // the end of the current record
	skipped int64
	sawHeap bool
	open    bool // segments have begun, and no end record has followed
}

// newScanner reads the header, for the given pass out of several.
func newScanner(r io.ReaderAt, size int64, opts Options, pass, passes int64) (*scanner, error) {
	s := &scanner{input: newInput(r, size, bufferSize)}
	if opts.Progress != nil {
		s.progress = func(at int64) { opts.Progress(pass*size+at, passes*size) }
	}
	if head, _ := s.peek(len(magic)); !strings.HasPrefix(magic, string(head)) || size == 0 {
		return nil, ErrNotHPROF
	}
	s.skip(int64(len(magic)))
	version := string(s.take(len("1.0.2\x00")))
	s.idSize = int(s.u4())
	s.skip(8)
	switch {
	case s.err != nil:
		return nil, s.explain("the header", 0)
	case version != "1.0.1\x00" && version != "1.0.2\x00" && version != "1.0.3\x00":
		return nil, fmt.Errorf("%w of version 1.0.1 to 1.0.3: it says %q", ErrNotHPROF, strings.TrimSuffix(version, "\x00"))
	case s.idSize != 4 && s.idSize != 8:
		return nil, fault(ErrMalformed, s.offset()-12, "an ID takes 4 or 8 bytes, not %d", s.idSize)
	}
	return s, nil
}

func (s *scanner) id() id { return id(number(s.take(s.idSize))) }

// scan reads every record.
func (s *scanner) scan() error {
	for {
		if _, err := s.peek(1); errors.Is(err, io.EOF) {
			break
		}
		if err := s.record(); err != nil {
			return err
		}
	}
	switch {
	case !s.sawHeap:
		return fault(ErrTruncated, s.offset(), "the file ends before any heap record")
	case s.open:
		return fault(ErrTruncated, s.offset(), "the file ends before the record that closes the heap's segments")
	}
	return nil
}

func (s *scanner) record() error {
	start := s.offset()
	head := s.take(recordHeader)
	tag, length := head[0], int64(number(head[5:]))
	s.limit = start + recordHeader + length
	var err error
	switch {
	case s.err != nil:
	case tag == 0:
		return fault(ErrMalformed, start, "a record has the tag 0")
	case tag == tagHeap || tag == tagHeapSegment:
		s.sawHeap, s.open = true, tag == tagHeapSegment
		return s.heap(start)
	case tag == tagHeapEnd:
		s.open = false
	case s.meta != nil:
		err = s.meta.record(s, tag)
	}
	if rest := s.limit - s.offset(); rest >= 0 {
		s.skip(rest)
		s.skipped += recordHeader + rest
	}
	if err == nil && s.meta != nil && s.skipped > maxSkipped {
		err = fault(ErrTooLarge, start, "more than %d bytes of it are not about the heap", int64(maxSkipped))
	}
	return s.check("a record", start, err)
}

// check returns the most telling of the faults in what was just read.
func (s *scanner) check(what string, start int64, err error) error {
	switch {
	case s.err != nil:
		return s.explain(what, start)
	case err == nil && s.offset() > s.limit:
		return s.overrun(what, start)
	}
	return err
}

func (s *scanner) overrun(what string, start int64) error {
	return fault(ErrMalformed, start, "%s runs past its record's end at offset %d", what, s.limit)
}

// heap reads the sub-records of the heap record that begins at start.
func (s *scanner) heap(start int64) error {
	// A JVM fills a length in afterwards. If it died first, the length is
	// still zero and the sub-records run to the end of the file.
	if s.offset() == s.limit {
		if next, _ := s.peek(1); len(next) == 1 && subClass <= next[0] && next[0] <= subArray {
			s.limit = math.MaxInt64
		}
	}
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
	switch {
	case s.err != nil:
		return what, nil
	case o.body > s.limit-s.offset():
		return what, s.overrun(what, o.offset)
	}
	return what, s.visit(o)
}

// keeps reports whether what was just read is whole, and wanted.
func (s *scanner) keeps() bool { return s.meta != nil && s.err == nil && s.offset() <= s.limit }

func (s *scanner) root(tag byte, start int64) error {
	format := rootFormats[tag]
	r := root{rootKey: rootKey{tag, s.id()}}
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
