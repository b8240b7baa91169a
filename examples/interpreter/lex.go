package main

import (
	"fmt"
	"slices"
	"strings"
	"text/scanner"
)

var (
	keywords = []string{"let", "fn", "if", "else", "while", "for", "in", "return", "nil"}
	digraphs = []string{"==", "!=", "<=", ">=", "&&", "||"}
)

type token struct {
	kind rune // as in package scanner
	text string
	line int
}

func (t token) isName() bool { return t.kind == scanner.Ident && !slices.Contains(keywords, t.text) }

func (t token) String() string {
	if t.kind == scanner.EOF {
		return "the end of the script"
	}
	return "'" + t.text + "'"
}

// lexer reads tokens, which are as in Go, with one of lookahead.
type lexer struct {
	scanner    scanner.Scanner
	last, next token
}

// syntaxError is the panic that ends a compilation.
type syntaxError struct {
	line    int
	message string
}

func fail(at token, format string, args ...any) {
	panic(syntaxError{at.line, fmt.Sprintf(format, args...)})
}

func (l *lexer) init(source string) {
	l.scanner.Init(strings.NewReader(source))
	l.scanner.Mode = scanner.ScanIdents | scanner.ScanInts | scanner.ScanStrings | scanner.ScanComments | scanner.SkipComments
	l.scanner.Error = func(s *scanner.Scanner, message string) { panic(syntaxError{s.Pos().Line, message}) }
	l.next.line = 1
	l.take()
}

func (l *lexer) take() token {
	l.last = l.next
	l.next = token{l.scanner.Scan(), l.scanner.TokenText(), max(l.scanner.Line, 1)}
	if slices.Contains(digraphs, l.next.text+string(l.scanner.Peek())) {
		l.next.text += string(l.scanner.Next())
	}
	return l.last
}

// accept takes the next token if it is the given one.
func (l *lexer) accept(text string) bool {
	if l.next.text != text {
		return false
	}
	l.take()
	return true
}

func (l *lexer) expect(text string) {
	if !l.accept(text) {
		fail(l.next, "expected '%s', found %v", text, l.next)
	}
}

func (l *lexer) expectName() string {
	if !l.next.isName() {
		fail(l.next, "expected a name, found %v", l.next)
	}
	return l.take().text
}

// sequence reads items that commas separate, and the token that ends them.
func (l *lexer) sequence(end string, item func()) (n int) {
	for ; !l.accept(end); n++ {
		if item(); !l.accept(",") && l.next.text != end {
			fail(l.next, "expected ',' or '%s', found %v", end, l.next)
		}
	}
	return n
}
