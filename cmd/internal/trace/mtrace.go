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
//	= Start       tracing begins; "= End" ends it, and a later "= Start" follows a gap
//	+ ADDR SIZE   an allocation, which failed if ADDR is (nil)
//	- ADDR        a free
//	< ADDR        a realloc, from this address ...
//	> ADDR SIZE   ... to this one
//	! ADDR SIZE   a realloc that failed, or in old releases one that freed if SIZE is 0
//
// Since 2.34, glibc logs a call after making it and holds no lock in between. So
// one thread's allocation can come before the line in which another gives the same
// address up. The block is then freed at once, and that late line passed over.
type mtraceParser struct {
	*builder
	from     name // of the realloc that has begun
	fromLine int  // zero if none has
	begun    bool // an earlier line shows that tracing has been on
	fields   [][]byte
	late     map[name][]int // the lines that reused an address whose late free is yet to come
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
	begun := p.begun
	p.begun = true
	switch {
	case op == "=" && n == 2 && string(call[1]) == "End":
		return nil
	case op == "=" && n == 2 && string(call[1]) == "Start":
		if begun {
			p.warn(restarted, p.line)
		}
		p.resumed = p.line
		return nil
	case (op == "-" || op == "<") && n == 2, (op == "+" || op == ">" || op == "!") && n == 3:
		return p.call(op[0], call[1], call[2:])
	}
	return fmt.Errorf("%.100q is not a line of an mtrace log", text)
}

// parseUnended leaves the line out, unless it is sure to be whole. glibc writes
// the log in blocks of 512 bytes, so that of a killed program can end anywhere.
func (p *mtraceParser) parseUnended(text []byte) error {
	fields := bytes.Fields(text)
	if n := len(fields); n >= 2 {
		op, last := string(fields[n-2]), fields[n-1]
		if op == "=" && string(last) == "End" || op == "-" && p.isWholeAddress(last) {
			return p.parse(text)
		}
	}
	p.warn(cutLine, p.line)
	p.fromLine = 0
	return nil
}

// isWholeAddress reports whether field is a live address, and the start of no other.
func (p *mtraceParser) isWholeAddress(field []byte) bool {
	addr, err := number(field, 0, "address")
	if err != nil || !p.isLive(name{id: addr}) {
		return false
	}
	for other, b := range p.blocks {
		for prefix := other.id >> 4; b.slot != 0 && prefix >= addr && prefix != 0; prefix >>= 4 {
			if prefix == addr {
				return false
			}
		}
	}
	return true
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
		return p.move(p.from, n, size)
	case p.fromLine != 0:
		return fmt.Errorf("the realloc on line %d has no %q line", p.fromLine, ">")
	case op == '<':
		p.from, p.fromLine = n, p.line
	case op == '-' && n.id == 0:
		p.freeNull()
	case op == '-', op == '!' && size == 0 && n.id != 0:
		if !p.isLate(n) {
			return p.free(n)
		}
	case op == '!' || n.id == 0:
		p.FailedAllocs++
	default:
		if err := p.vacate(n); err != nil {
			return err
		}
		return p.alloc(n, size, 0)
	}
	return nil
}

// move is a realloc. One in place is never late, as the thread still has the address.
func (p *mtraceParser) move(from, to name, size uint64) error {
	if from == to {
		return p.realloc(from, to, size)
	}
	if err := p.vacate(to); err != nil {
		return err
	}
	if p.isLate(from) {
		return p.alloc(to, size, 0)
	}
	return p.realloc(from, to, size)
}

// vacate frees the block, if any, at an address that is allocated again.
func (p *mtraceParser) vacate(n name) error {
	switch old := p.blocks[n]; {
	case old.slot == 0:
		return nil
	case old.line < p.resumed: // it was freed while tracing was off
		p.warn(noFree, p.line)
	default:
		p.late[n] = append(p.late[n], p.line)
	}
	return p.free(n)
}

// isLate reports whether giving n up is a step that vacate has taken already.
func (p *mtraceParser) isLate(n name) bool {
	lines := p.late[n]
	if len(lines) > 1 {
		p.late[n] = lines[1:]
	} else if len(lines) == 1 {
		delete(p.late, n)
	}
	return len(lines) > 0
}

func (p *mtraceParser) end() error {
	if p.fromLine != 0 {
		p.warn(interrupted, p.fromLine)
	}
	for _, lines := range p.late {
		for _, line := range lines {
			p.warn(noFree, line)
		}
	}
	return nil
}
