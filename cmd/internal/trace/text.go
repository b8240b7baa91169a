package trace

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"strconv"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	maxLine = 16 << 20
	// Past its first freeExpansion bytes, gzip may expand at most maxExpansion times.
	freeExpansion = 64 << 20
	maxExpansion  = 500
	// headSize is how much text is examined to tell the format.
	headSize = 64 << 10
)

// openText undoes compression and encoding. It returns the lines, and a copy of
// the start of the text.
func openText(r io.Reader) (lines *lineScanner, head []byte, err error) {
	if head, r, err = peek(r); err != nil {
		return nil, nil, err
	}
	if bytes.HasPrefix(head, []byte{0x1f, 0x8b}) {
		r = &inflater{compressed: counter{r: r}}
	}
	if head, r, err = peek(transform.NewReader(r, unicode.BOMOverride(transform.Nop))); err != nil {
		return nil, nil, err
	}
	newline := byte('\n')
	if !bytes.Contains(head, []byte("\n")) && bytes.Contains(head, []byte("\r")) {
		newline = '\r'
	}
	lines = &lineScanner{Scanner: bufio.NewScanner(r), newline: newline}
	lines.Buffer(make([]byte, headSize), 2*maxLine)
	lines.Split(lines.split)
	return lines, head, nil
}

// peek returns the start of r, and a reader of the whole.
func peek(r io.Reader) ([]byte, io.Reader, error) {
	head, err := io.ReadAll(io.LimitReader(r, headSize))
	if len(head) < headSize {
		return head, bytes.NewReader(head), err
	}
	return head, io.MultiReader(bytes.NewReader(head), r), err
}

// lineScanner yields trimmed lines.
type lineScanner struct {
	*bufio.Scanner
	newline  byte
	searched int  // how much of the next line is known to have no newline, so that each byte is searched once
	unended  bool // the current line is the last, has text, and nothing marks its end
}

func (s *lineScanner) split(data []byte, atEOF bool) (int, []byte, error) {
	tail, rest, found := bytes.Cut(data[s.searched:], []byte{s.newline})
	line := data[:s.searched+len(tail)]
	switch {
	case len(line) > maxLine:
		return 0, nil, fmt.Errorf("the line is longer than the limit of %d MiB", maxLine>>20)
	case !found && (!atEOF || len(data) == 0):
		s.searched = len(data)
		return 0, nil, nil
	}
	s.searched = 0
	if text := trim(line); len(text) > 0 {
		s.unended = !found && line[len(line)-1] != '\r'
		return len(data) - len(rest), text, nil
	}
	return len(data) - len(rest), line[:0], nil
}

// trim removes white space and the end-of-file mark of DOS.
func trim(line []byte) []byte {
	return bytes.TrimSpace(bytes.TrimSuffix(line, []byte{0x1a}))
}

// firstLine returns the first line that is neither blank nor a comment.
func firstLine(head []byte) []byte {
	for line := range bytes.FieldsFuncSeq(head, func(r rune) bool { return r == '\n' || r == '\r' }) {
		if line = trim(line); !isBlank(line) {
			return line
		}
	}
	return nil
}

func isBlank(line []byte) bool { return len(line) == 0 || line[0] == '#' }

// number parses a field in the given base, or by its prefix if that is zero.
func number(field []byte, base int, what string) (uint64, error) {
	n, err := strconv.ParseUint(string(field), base, 64)
	if err != nil {
		return 0, fmt.Errorf("%.40q is not a valid %s", field, what)
	}
	return n, nil
}

type counter struct {
	r io.Reader
	n int64
}

func (c *counter) Read(p []byte) (int, error) {
	n, err := c.r.Read(p)
	c.n += int64(n)
	return n, err
}

// inflater reads gzip, and refuses a stream that expands beyond reason.
type inflater struct {
	compressed, plain counter
}

func (z *inflater) Read(p []byte) (n int, err error) {
	if z.plain.n > max(freeExpansion, maxExpansion*z.compressed.n) {
		return 0, fmt.Errorf("the gzip stream expands more than %d times; if that is right, decompress it first", maxExpansion)
	}
	if z.plain.r == nil {
		z.plain.r, err = gzip.NewReader(&z.compressed)
	}
	if err == nil {
		n, err = z.plain.Read(p)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		err = fmt.Errorf("the gzip stream is cut off or damaged: %w", err)
	}
	return n, err
}
