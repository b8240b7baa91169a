package trace

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
)

// mtraceParser reads the log of glibc's mtrace. Each call may follow "@ CALLER",
// which can hold spaces and so is skipped by reading from the right.
//
//	= Start       tracing begins; "= End" ends it
//	+ ADDR SIZE   an allocation, which failed if ADDR is (nil)
//	- ADDR        a free
//	< ADDR        a realloc, from this address ...
//	> ADDR SIZE   ... to this one
//	! ADDR SIZE   a realloc that failed
type mtraceParser struct {
	*builder
	from     name // of the realloc that has begun
	fromLine int  // zero if none has
	fields   [][]byte
}

var mtraceStart = regexp.MustCompile(`^(=\s+Start$|@\s|[-+<]\s+(0x|\(nil\)))`)

func startsMtrace(line []byte) bool { return mtraceStart.Match(line) }

func (p *mtraceParser) parse(text []byte) error {
	if isBlank(text) {
		return nil
	}
	p.fields = slices.AppendSeq(p.fields[:0], bytes.FieldsSeq(text))
	call := p.fields
	if n := len(call); string(call[0]) == "@" && n > 3 {
		if call = call[n-2:]; len(call[0]) > 1 {
			call = p.fields[n-3:]
		}
	}
	op, n := string(call[0]), len(call)
	switch {
	case op == "=" && n == 2 && string(call[1]) == "End":
		return nil
	case op == "=" && n == 2 && string(call[1]) == "Start":
		p.resumed = p.line
		return nil
	case (op == "-" || op == "<") && n == 2, (op == "+" || op == ">" || op == "!") && n == 3:
		return p.call(op[0], call[1], call[2:])
	}
	return fmt.Errorf("%.100q is not a line of an mtrace log", text)
}

func (p *mtraceParser) call(op byte, addrField []byte, sizeField [][]byte) (err error) {
	var n name
	var size uint64
	if string(addrField) != "(nil)" {
		if n.id, err = number(addrField, 0, "address"); err != nil {
			return err
		}
	}
	if len(sizeField) > 0 {
		if size, err = number(sizeField[0], 0, "size"); err != nil {
			return err
		}
	}
	switch {
	case op == '>' && p.fromLine == 0:
		return fmt.Errorf("%q ends a realloc that no %q began", ">", "<")
	case op == '>':
		p.fromLine = 0
		return p.realloc(p.from, n, size)
	case p.fromLine != 0:
		return fmt.Errorf("the realloc on line %d has no %q line", p.fromLine, ">")
	case op == '<':
		p.from, p.fromLine = n, p.line
	case op == '-' && n.id == 0:
		p.freeNull()
	case op == '-':
		return p.free(n)
	case op == '!' || n.id == 0:
		p.FailedAllocs++
	default:
		return p.alloc(n, size, 0)
	}
	return nil
}

func (p *mtraceParser) end() error {
	if p.fromLine != 0 {
		return fmt.Errorf("line %d: the log ends in the middle of a realloc", p.fromLine)
	}
	return nil
}
