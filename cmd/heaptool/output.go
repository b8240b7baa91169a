package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/dustin/go-humanize"

	"github.com/heapkit/heapkit/layout"
)

// printable escapes whatever could steer a terminal, break a line or reorder
// text. Every name that comes from a file passes through it or through %q.
func printable(s string) string {
	if !strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r > '~' }) {
		return s
	}
	var b strings.Builder
	for s != "" {
		r, n := utf8.DecodeRuneInString(s)
		if unicode.IsPrint(r) && r != utf8.RuneError {
			b.WriteRune(r)
		} else {
			quoted := strconv.Quote(s[:n])
			b.WriteString(quoted[1 : len(quoted)-1])
		}
		s = s[n:]
	}
	return b.String()
}

func printableLines(s string) string {
	lines := strings.Split(s, "\n")
	for i, line := range lines {
		lines[i] = printable(line)
	}
	return strings.Join(lines, "\n")
}

// writeJSON writes v as indented JSON.
func writeJSON(w io.Writer, v any) error { return encodeJSON(w, v, "  ") }

// writeJSONLine writes v as one line of JSON.
func writeJSONLine(w io.Writer, v any) error { return encodeJSON(w, v, "") }

// encodeJSON also escapes the control characters that JSON allows in a string.
func encodeJSON(w io.Writer, v any, indent string) error {
	var plain bytes.Buffer
	encoder := json.NewEncoder(&plain)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", indent)
	if err := encoder.Encode(v); err != nil {
		return err
	}
	safe := make([]byte, 0, plain.Len())
	for _, r := range plain.String() {
		if r <= '~' || unicode.IsPrint(r) {
			safe = utf8.AppendRune(safe, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			safe = fmt.Appendf(safe, `\u%04x`, unit)
		}
	}
	_, err := w.Write(safe)
	return err
}

func formatSize(n layout.Size) string {
	if n < 0 {
		return "-" + humanize.IBytes(uint64(-n))
	}
	return humanize.IBytes(uint64(n))
}

func formatCount[N ~int | ~int64 | ~uint32 | ~uint64](n N) string { return humanize.Comma(int64(n)) }

// formatShare prints part as a percentage of whole.
func formatShare(part, whole layout.Size) string {
	return fmt.Sprintf("%.1f%%", 100*float64(part)/float64(max(whole, 1)))
}

// plural returns "1 object" or "1,024 objects".
func plural[N ~int | ~int64](n N, noun string) string {
	switch {
	case n == 1:
	case strings.HasSuffix(noun, "s"):
		noun += "es"
	default:
		noun += "s"
	}
	return formatCount(n) + " " + noun
}

// table prints aligned columns, and makes every cell printable.
type table struct {
	align string // 'l' or 'r' for each column
	rows  [][]string
}

func newTable(align string, headings ...string) *table {
	t := &table{align: align}
	if len(headings) > 0 {
		t.add(headings...)
	}
	return t
}

func (t *table) add(cells ...string) {
	for i, cell := range cells {
		cells[i] = printable(cell)
	}
	t.rows = append(t.rows, cells)
}

func (t *table) write(w io.Writer) {
	const widest = 80 // a longer cell sticks out, rather than widen every row
	widths := make([]int, len(t.align))
	for _, row := range t.rows {
		for i, cell := range row {
			widths[i] = max(widths[i], min(utf8.RuneCountInString(cell), widest))
		}
	}
	for _, row := range t.rows {
		var line []byte
		for i, cell := range row {
			if t.align[i] == 'l' {
				line = fmt.Appendf(line, "%-*s  ", widths[i], cell)
			} else {
				line = fmt.Appendf(line, "%*s  ", widths[i], cell)
			}
		}
		fmt.Fprintf(w, "%s\n", bytes.TrimRight(line, " "))
	}
}
