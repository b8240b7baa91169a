package hprof

import (
	"errors"
	"fmt"
	"io"
	"math"
	"strings"
)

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

	// nextDump, if not nil, is called between two dumps in one file.
	nextDump func()

	limit   int64 // the end of the current record
	inHeap  bool  // which is a heap record
	skipped int64

	wanted    int // the dump after which to stop, or zero
	dump      int // the current one, from 1
	state     dumpState
	heapStart int64 // the offset of its first heap record
}

// dumpState is how far a dump has got. Its heap is one record, or else segments
// and an end record. A heap record after that belongs to the next dump.
type dumpState uint8

const (
	beforeHeap dumpState = iota
	inSegments
	afterHeap
)

// newScanner reads the header, for the given pass out of several.
func newScanner(r io.ReaderAt, size int64, opts Options, pass, passes int64) (*scanner, error) {
	s := &scanner{input: newInput(r, size, bufferSize), wanted: opts.Dump, dump: 1}
	if opts.Progress != nil {
		s.progress = func(at int64) { opts.Progress(pass*size+at, passes*size) }
	}
	if head, _ := s.peek(len(magic)); !strings.HasPrefix(magic, string(head)) || size == 0 {
		return nil, ErrNotHPROF
	}
	return s, s.header()
}

func (s *scanner) header() error {
	start := s.offset()
	s.skip(int64(len(magic)))
	version := string(s.take(len("1.0.2\x00")))
	s.idSize = int(s.u4())
	s.skip(8)
	switch {
	case s.err != nil:
		return s.explain("the header", start)
	case strings.HasSuffix(version, ","):
		return fmt.Errorf("%w in binary form: it is the hprof agent's text, so record it again with format=b", ErrNotHPROF)
	case version != "1.0.1\x00" && version != "1.0.2\x00" && version != "1.0.3\x00":
		return fmt.Errorf("%w of version 1.0.1 to 1.0.3: it says %q", ErrNotHPROF, strings.TrimSuffix(version, "\x00"))
	case s.idSize != 4 && s.idSize != 8:
		return fault(ErrMalformed, s.offset()-12, "an ID takes 4 or 8 bytes, not %d", s.idSize)
	}
	return nil
}

func (s *scanner) id() id { return id(number(s.take(s.idSize))) }

// scan reads every record, or returns errDone at the end of the wanted dump.
func (s *scanner) scan() error {
	for {
		next, err := s.peek(len(magic))
		switch {
		case len(next) == 0 && errors.Is(err, io.EOF):
			return s.checkEnd()
		case s.state == afterHeap && s.dump == s.wanted:
			return errDone
		case s.state == afterHeap && string(next) == magic: // files that were concatenated
			s.beginDump()
			err = s.header()
		default:
			err = s.record()
		}
		if err != nil {
			return err
		}
	}
}

func (s *scanner) beginDump() {
	if s.dump, s.state = s.dump+1, beforeHeap; s.nextDump != nil {
		s.nextDump()
	}
}

func (s *scanner) checkEnd() error {
	switch s.state {
	case beforeHeap:
		return fault(ErrTruncated, s.offset(), "the file ends before any heap record")
	case inSegments:
		return fault(ErrTruncated, s.offset(), "the file ends before the record that closes the heap's segments")
	}
	return nil
}

func (s *scanner) record() error {
	start := s.offset()
	head := s.take(recordHeader)
	tag, length := head[0], int64(number(head[5:]))
	s.limit, s.inHeap = start+recordHeader+length, tag == tagHeap || tag == tagHeapSegment
	var err error
	switch {
	case s.err != nil:
	case tag == 0:
		return fault(ErrMalformed, start, "a record has the tag 0")
	case s.inHeap:
		return s.heapRecord(tag, start)
	case tag == tagHeapEnd && s.state == inSegments:
		s.state = afterHeap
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

func (s *scanner) heapRecord(tag byte, start int64) error {
	// A JVM fills a length in afterwards. If it died first, the length is
	// still zero and the sub-records run to the end of the file.
	if s.offset() == s.limit {
		if next, _ := s.peek(1); len(next) == 1 && subClass <= next[0] && next[0] <= subArray {
			s.limit = math.MaxInt64
		} else if s.state == afterHeap {
			return nil
		}
	}
	if s.state == afterHeap {
		s.beginDump()
	}
	if s.state == beforeHeap {
		s.heapStart = start
	}
	if s.state = inSegments; tag == tagHeap {
		s.state = afterHeap
	}
	return s.subRecords(start)
}

// whole reports whether what was just read lies within its record. A writer may
// also count a segment short, so that its last sub-record runs over. That is
// believed if the heap's next record starts right after it.
func (s *scanner) whole() bool {
	return s.err == nil && (s.offset() <= s.limit || s.inHeap && s.resumes())
}

func (s *scanner) resumes() bool {
	next, _ := s.peek(recordHeader)
	return len(next) == recordHeader && (next[0] == tagHeapSegment || next[0] == tagHeapEnd && number(next[5:]) == 0)
}

// keeps reports whether what was just read is whole, and wanted.
func (s *scanner) keeps() bool { return s.meta != nil && s.whole() }

// check returns the most telling of the faults in what was just read.
func (s *scanner) check(what string, start int64, err error) error {
	switch {
	case s.err != nil:
		return s.explain(what, start)
	case err == nil && !s.whole():
		return s.overrun(what, start)
	}
	return err
}

func (s *scanner) overrun(what string, start int64) error {
	return fault(ErrMalformed, start, "%s runs past its record's end at offset %d", what, s.limit)
}
