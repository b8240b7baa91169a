package codec

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/heapkit/heapkit/internal/standin"
)

// A form is formPrefix and then a type:
//
//	type  = leaf | "{" [field {"," field}] "}" | "[" length "]" type | "[]" type
//	      | "map[" type "]" type | "*" type | "#" number
//	field = name ":" type
//
// A leaf is the name of a kind with no parts. The other types are numbered from 0 as they
// begin, and one that has the same structure as an earlier one is written as its number.
const (
	formPrefix = "box1 "
	maxForm    = 64 << 10
)

func formOf(top *shape) (standin.Form, error) {
	p := printer{text: []byte(formPrefix), classes: classify(reachable(top)), numbers: map[class]int{}}
	if p.print(top); len(p.text) > maxForm {
		return "", fmt.Errorf("the names and types of its fields take %d bytes, and a Box has room for %d", len(p.text), maxForm)
	}
	return standin.Form(p.text), nil
}

// class is shared by the shapes that have the same structure at every depth.
type class int

// classify starts with all shapes in one class, and splits classes by their own fields and
// their parts' classes until none splits. That is Moore's way to minimise an automaton.
func classify(all []*shape) (classes map[*shape]class) {
	for count := 0; ; {
		next, bySignature := map[*shape]class{}, map[string]class{}
		for _, s := range all {
			signature := fmt.Append(nil, s.kind, s.length)
			for _, p := range s.parts {
				signature = fmt.Appendf(signature, ",%s:%d", p.name, classes[p.shape])
			}
			if _, ok := bySignature[string(signature)]; !ok {
				bySignature[string(signature)] = class(len(bySignature))
			}
			next[s] = bySignature[string(signature)]
		}
		if len(bySignature) == count {
			return next
		}
		classes, count = next, len(bySignature)
	}
}

type printer struct {
	text    []byte
	classes map[*shape]class
	numbers map[class]int
}

func (p *printer) write(text string) { p.text = append(p.text, text...) }

func (p *printer) print(s *shape) {
	if s.kind < kindStruct {
		p.write(s.kind.String())
		return
	}
	if n, ok := p.numbers[p.classes[s]]; ok {
		p.write("#" + strconv.Itoa(n))
		return
	}
	p.numbers[p.classes[s]] = len(p.numbers)
	switch s.kind {
	case kindStruct:
		p.write("{")
		for i, field := range s.parts {
			if i > 0 {
				p.write(",")
			}
			p.write(field.name + ":")
			p.print(field.shape)
		}
		p.write("}")
		return
	case kindArray:
		p.write("[" + strconv.Itoa(s.length) + "]")
	case kindSlice:
		p.write("[]")
	case kindMap:
		p.write("map[")
		p.print(s.parts[0].shape)
		p.write("]")
	default:
		p.write("*")
	}
	p.print(s.parts[len(s.parts)-1].shape)
}

func parseForm(form standin.Form) (*shape, error) {
	p := parser{rest: string(form)}
	if len(form) > maxForm || !p.accept(formPrefix) {
		return nil, fmt.Errorf("%.40q is not the form of a Box that this release can read", form)
	}
	top := p.parse()
	if p.failed || p.rest != "" || measure(top) != nil {
		return nil, fmt.Errorf("the stored form of a Box is damaged: %.200q", form)
	}
	return top, nil
}

type parser struct {
	rest     string
	numbered []*shape
	failed   bool
}

func (p *parser) accept(prefix string) (ok bool) {
	p.rest, ok = strings.CutPrefix(p.rest, prefix)
	return ok
}

// require drops the rest of a form that is wrong, which ends every loop.
func (p *parser) require(ok bool) bool {
	if !ok {
		p.rest, p.failed = "", true
	}
	return ok
}

// word takes all up to the next punctuation.
func (p *parser) word() (word string) {
	end := strings.IndexAny(p.rest, ":,]}")
	if end < 0 {
		end = len(p.rest)
	}
	word, p.rest = p.rest[:end], p.rest[end:]
	return word
}

func (p *parser) number() int {
	n, err := strconv.ParseUint(p.word(), 10, 32)
	p.require(err == nil)
	return int(n)
}

func (p *parser) begin(k kind) *shape {
	s := &shape{kind: k}
	p.numbered = append(p.numbered, s)
	return s
}

func (p *parser) parse() (s *shape) {
	switch {
	case p.accept("#"):
		if n := p.number(); p.require(n < len(p.numbered)) {
			return p.numbered[n]
		}
		return nil
	case p.accept("{"):
		return p.parseFields(p.begin(kindStruct))
	case p.accept("[]"):
		s = p.begin(kindSlice)
	case p.accept("["):
		s = p.begin(kindArray)
		s.length = p.number()
		p.require(p.accept("]"))
	case p.accept("map["):
		s = p.begin(kindMap)
		s.parts = []part{{shape: p.parse()}}
		p.require(p.accept("]"))
	case p.accept("*"):
		s = p.begin(kindPointer)
	default:
		return p.parseLeaf()
	}
	s.parts = append(s.parts, part{shape: p.parse()})
	return s
}

func (p *parser) parseLeaf() *shape {
	name := p.word()
	for k := range kindStruct {
		if k.String() == name {
			return &shape{kind: k}
		}
	}
	p.require(false)
	return nil
}

func (p *parser) parseFields(s *shape) *shape {
	for last := ""; !p.failed && !p.accept("}"); {
		p.require(last == "" || p.accept(","))
		name := p.word()
		p.require(name > last && p.accept(":"))
		s.parts, last = append(s.parts, part{shape: p.parse(), name: name}), name
	}
	return s
}
