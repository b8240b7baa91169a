package trace

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
)

// maxRepHeader is the most lines that a .rep header has.
const maxRepHeader = 4

// repParser reads the format of the CS:APP malloc lab: a header of numbers,
// whose meanings vary and which is ignored, and then
//
//	a ID SIZE   allocate; without SIZE, as much as the last line that had one
//	r ID SIZE   reallocate; allocate if ID is not live; free if SIZE is 0
//	f ID        free; ID -1 is the null pointer
type repParser struct {
	*builder
	header  int // lines of it so far
	started bool
	size    uint64
	hasSize bool
	fields  [][]byte
}

var (
	repHeader = regexp.MustCompile(`^[-+]?[0-9][0-9.]*$`)
	repOp     = regexp.MustCompile(`^[arf]\s+-?[0-9]`)
)

func startsRep(line []byte) bool { return line == nil || repHeader.Match(line) || repOp.Match(line) }

func (p *repParser) parse(text []byte) error {
	if isBlank(text) {
		return nil
	}
	if !p.started && p.header < maxRepHeader && repHeader.Match(text) {
		p.header++
		return nil
	}
	p.started = true
	p.fields = slices.AppendSeq(p.fields[:0], bytes.FieldsSeq(text))
	op, n := string(p.fields[0]), len(p.fields)
	switch {
	case op == "f" && n == 2 && string(p.fields[1]) == "-1":
		p.freeNull()
		return nil
	case op == "f" && n == 2, op == "a" && n == 2, op == "a" && n == 3, op == "r" && n == 3:
		return p.operation(op[0], p.fields[1], p.fields[2:])
	}
	return fmt.Errorf(`%.60q is none of "a ID SIZE", "r ID SIZE" and "f ID"`, text)
}

// parseUnended takes the line as whole, since many .rep files end that way.
func (p *repParser) parseUnended(text []byte) error { return p.parse(text) }

func (p *repParser) operation(op byte, idField []byte, sizeField [][]byte) error {
	id, err := number(idField, 10, "id")
	if err != nil {
		return err
	}
	if len(sizeField) > 0 {
		if p.size, err = number(sizeField[0], 10, "size"); err != nil {
			return err
		}
		p.hasSize = true
	}
	n := name{id: id}
	switch {
	case op == 'f':
		return p.free(n)
	case !p.hasSize:
		return errors.New("the size is missing, and there is no earlier one to repeat")
	case op == 'r' && p.size == 0:
		if _, seen := p.blocks[n]; seen {
			return p.free(n)
		}
		p.freeNull()
		return nil
	case op == 'r' && p.isLive(n):
		return p.realloc(n, n, p.size)
	}
	return p.alloc(n, p.size, 0)
}

func (p *repParser) end() error { return nil }
