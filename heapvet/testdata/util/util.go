// Package util knows nothing of the heap.
package util

import (
	"io"
	"time"
)

func Swap[T any](s []T, i, j int) { s[i], s[j] = s[j], s[i] }
func Head[T any](s []T) *T        { return &s[0] }
func Nap()                        { time.Sleep(time.Millisecond) }

type Stack[T any] struct{ items []T }

func (s *Stack[T]) Push(v T) { s.items = append(s.items, v) }
func (s *Stack[T]) Len() int { return len(s.items) }

func (s *Stack[T]) Pop() T {
	v := s.items[len(s.items)-1]
	s.items = s.items[:len(s.items)-1]
	return v
}

var last []byte

func Remember(b []byte)      { last = b }
func RememberCopy(b []byte)  { last = append([]byte(nil), b...) }
func Last() []byte           { return last }
func Prefix(b []byte) []byte { return b[:1] }
func Greet(w io.Writer)      { io.WriteString(w, "hello") }

type Recent struct{ byKey map[string][]byte }

func (r *Recent) Add(key string, b []byte) { r.byKey[key] = b }

func Upper(b []byte) {
	for i := range b {
		b[i] &^= ' '
	}
}

type Printer struct{ w io.Writer }

func NewPrinter(w io.Writer) *Printer { return &Printer{w} }
func (p *Printer) Line(text string)   { io.WriteString(p.w, text) }

type Counting struct {
	W io.Writer
	N int
}

func (c *Counting) Write(b []byte) (int, error) { c.N += len(b); return c.W.Write(b) }
