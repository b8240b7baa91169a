package shape

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/heapkit/heapkit/layout"
)

// Snapshots hold forms, so their syntax can grow but never change:
//
//	type  = leaf [quoted name] | "{" [field {"," field}] {"-" name} "}" | "[" length "]" type
//	      | "[]" type | "map[" type "]" type | "*" type | "#" number
//	field = ["~"] name {"<" name} ["!" quoted encoding] ":" type
//
// A leaf is the name of a kind with no parts. The other types are numbered from 0 as they
// begin, and one that has the same structure as an earlier one is written as its number.
//
// "~" marks an embedded field, "<" a former name, "!" the type that a function makes the field
// from, and "-" a field that has been dropped.
// These notes change no byte of a value, so the form that identifies an encoding lacks them.

// Encoding is the form of a Box's bytes: encodingPrefix and a type with no notes. It is
// the name of the one field of their klass.
type Encoding string

const (
	encodingPrefix = "box1 "
	maxEncoding    = 64 << 10
)

// Encoding returns the form that two types share if they read each other's bytes.
func (s *Shape) Encoding() (Encoding, error) {
	text := encodingPrefix + printer{}.form(s)
	if len(text) > maxEncoding {
		return "", fmt.Errorf("the names and types of its fields take %d bytes, and a Box has room for %d", len(text), maxEncoding)
	}
	return Encoding(text), nil
}

// EncodingOf returns the encoding of a klass's objects, if they are the bytes of a Box. No
// Go field could have such a name.
func EncodingOf(k *layout.Klass) (Encoding, bool) {
	if !k.IsArray() || len(k.Fields) != 1 || k.Fields[0].Type != layout.Uint8 || !strings.ContainsAny(k.Fields[0].Name, " :{") {
		return "", false
	}
	return Encoding(k.Fields[0].Name), true
}

// Declarations are what a program has said of its types, apart from their tags.
type Declarations interface {
	// Dropped lists the fields that are dropped from a struct.
	Dropped(of *Shape) []string
	// Origin returns the type that a function makes a struct's field from, if any does.
	Origin(of *Shape, field Part) Encoding
}

// Form returns a present shape's form with its notes.
func (s *Shape) Form(d Declarations) layout.Form { return layout.Form(printer{declared: d}.form(s)) }

// class is shared by the shapes that have the same structure at every depth.
type class int

type printer struct {
	declared Declarations // nil for a form without notes

	text    []byte
	classes map[*Shape]class
	numbers map[class]int
}

func (p printer) form(s *Shape) string {
	p.classify(s.Reachable())
	p.numbers = map[class]int{}
	p.print(s)
	return string(p.text)
}

// classify starts with all shapes in one class, and splits classes by their own fields and
// their parts' classes until none splits. That is Moore's way to minimise an automaton.
func (p *printer) classify(all []*Shape) {
	for count := 0; ; {
		next, bySignature := map[*Shape]class{}, map[string]class{}
		for _, s := range all {
			signature := fmt.Append(nil, s.Kind, s.Length, strconv.Quote(s.TypeName), p.drops(s))
			for _, part := range s.Parts {
				signature = fmt.Appendf(signature, ",%s:%d", p.label(s, part), p.classes[part.Shape])
			}
			if _, ok := bySignature[string(signature)]; !ok {
				bySignature[string(signature)] = class(len(bySignature))
			}
			next[s] = bySignature[string(signature)]
		}
		p.classes = next
		if len(bySignature) == count {
			return
		}
		count = len(bySignature)
	}
}

// label returns what stands before a field's colon.
func (p *printer) label(of *Shape, field Part) string {
	if p.declared == nil {
		return field.Name
	}
	label := strings.Join(append([]string{field.Name}, field.Was...), "<")
	if origin := p.declared.Origin(of, field); origin != "" {
		label += "!" + strconv.Quote(string(origin))
	}
	if field.Embedded {
		return "~" + label
	}
	return label
}

// drops returns what stands before a struct's closing brace.
func (p *printer) drops(s *Shape) (text string) {
	if p.declared == nil {
		return ""
	}
	for _, name := range slices.Sorted(slices.Values(p.declared.Dropped(s))) {
		text += "-" + name
	}
	return text
}

func (p *printer) write(text string) { p.text = append(p.text, text...) }

func (p *printer) print(s *Shape) {
	if s.Kind < Struct {
		p.write(s.Kind.String())
		if s.TypeName != "" {
			p.write(strconv.Quote(s.TypeName))
		}
		return
	}
	if n, ok := p.numbers[p.classes[s]]; ok {
		p.write("#" + strconv.Itoa(n))
		return
	}
	p.numbers[p.classes[s]] = len(p.numbers)
	switch s.Kind {
	case Struct:
		p.write("{")
		for i, field := range s.Parts {
			if i > 0 {
				p.write(",")
			}
			p.write(p.label(s, field) + ":")
			p.print(field.Shape)
		}
		p.write(p.drops(s) + "}")
		return
	case Array:
		p.write("[" + strconv.Itoa(s.Length) + "]")
	case Slice:
		p.write("[]")
	case Map:
		p.write("map[")
		p.print(s.Parts[0].Shape)
		p.write("]")
	default:
		p.write("*")
	}
	p.print(s.Parts[len(s.Parts)-1].Shape)
}
