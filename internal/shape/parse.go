package shape

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/heapkit/heapkit/layout"
)

// ParseEncoding returns the shape of a Box's stored values. form is the same with its
// notes, or empty if the snapshot has none.
func ParseEncoding(e Encoding, form layout.Form) (*Shape, error) {
	text, ok := strings.CutPrefix(string(e), encodingPrefix)
	if !ok || len(e) > maxEncoding {
		return nil, fmt.Errorf("%.40q is not the form of a Box that this release can read", e)
	}
	p := parser{rest: text, bare: true}
	if form != "" {
		p = parser{rest: string(form)}
	}
	s := p.whole()
	if s == nil || slices.ContainsFunc(s.Reachable(), func(s *Shape) bool { return s.Kind.IsSlot() }) ||
		form != "" && (printer{}).form(s) != text {
		return nil, fmt.Errorf("the stored form of a Box is damaged: %.200q", e)
	}
	return s, nil
}

// maxNesting bounds the parser's stack. The form of a Box cannot reach it.
const maxNesting = maxEncoding

type parser struct {
	rest     string
	bare     bool // the form has no notes
	numbered []*Shape
	depth    int
	failed   bool
}

// whole returns nil unless the text is one sound type.
func (p *parser) whole() *Shape {
	s := p.parse()
	if p.failed || p.rest != "" || s.Measure() != nil {
		return nil
	}
	return s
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
	end := strings.IndexAny(p.rest, `:,]}<-"!`)
	if end < 0 {
		end = len(p.rest)
	}
	word, p.rest = p.rest[:end], p.rest[end:]
	return word
}

// names takes the words that each follow a mark.
func (p *parser) names(mark string) (names []string) {
	for p.accept(mark) {
		names = append(names, p.word())
	}
	return names
}

func (p *parser) number() int {
	n, err := strconv.ParseUint(p.word(), 10, 32)
	p.require(err == nil)
	return int(n)
}

func (p *parser) begin(k Kind) *Shape {
	s := &Shape{Kind: k}
	p.numbered = append(p.numbered, s)
	return s
}

func (p *parser) parse() (s *Shape) {
	p.depth++
	defer func() { p.depth-- }()
	p.require(p.depth <= maxNesting)
	switch {
	case p.accept("#"):
		if n := p.number(); p.require(n < len(p.numbered)) {
			return p.numbered[n]
		}
		return nil
	case p.accept("{"):
		return p.parseFields(p.begin(Struct))
	case p.accept("[]"):
		s = p.begin(Slice)
	case p.accept("["):
		s = p.begin(Array)
		s.Length = p.number()
		p.require(p.accept("]"))
	case p.accept("map["):
		s = p.begin(Map)
		s.Parts = []Part{{Shape: p.parse()}}
		p.require(p.accept("]"))
	case p.accept("*"):
		s = p.begin(Pointer)
	default:
		return p.parseLeaf()
	}
	s.Parts = append(s.Parts, Part{Shape: p.parse()})
	return s
}

func (p *parser) parseLeaf() *Shape {
	s, word := new(Shape), p.word()
	for s.Kind < Struct && s.Kind.String() != word {
		s.Kind++
	}
	p.require(s.Kind < Struct)
	s.TypeName = p.quoted()
	return s
}

// quoted takes a text in Go's quotes, if one comes next.
func (p *parser) quoted() (text string) {
	if quoted, err := strconv.QuotedPrefix(p.rest); err == nil && p.accept(quoted) {
		text, _ = strconv.Unquote(quoted) // QuotedPrefix has checked it
	}
	return text
}

func (p *parser) parseFields(s *Shape) *Shape {
	s.Bare = p.bare
	for last := ""; !p.failed && !p.accept("}"); {
		s.Dropped = p.names("-")
		if s.Dropped != nil {
			p.require(p.accept("}"))
			break
		}
		p.require(last == "" || p.accept(","))
		field := Part{Embedded: p.accept("~"), Name: p.word(), Was: p.names("<")}
		if p.accept("!") {
			field.Origin = Encoding(p.quoted())
		}
		p.require(field.Name > last && p.accept(":"))
		field.Shape = p.parse()
		s.Parts, last = append(s.Parts, field), field.Name
	}
	return s
}
