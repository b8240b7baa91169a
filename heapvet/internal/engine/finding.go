package engine

import (
	"fmt"
	"go/token"
	"strings"

	"golang.org/x/tools/go/analysis"
)

// Report is a place where a mistake shows. One mistake may show at several.
type Report struct {
	analysis.Diagnostic
	Mistake Mistake
}

// finding is a report that is yet to be made.
type finding struct {
	Mistake
	pos      token.Pos
	message  string
	reliesOn contract    // unless that is zero, it is a mistake only if that is broken
	excused  func() bool // asked once the whole package is known
}

// Mistake is the same for the findings that one change would cure.
type Mistake struct {
	rule          rule
	origin, cause string
}

// rule is the category of a report.
type rule string

const (
	staleRule     rule = "stale"
	escapeRule    rule = "escape"
	goroutineRule rule = "goroutine"
	barrierRule   rule = "barrier"
	readonlyRule  rule = "readonly"
	growthRule    rule = "growth"
	waitRule      rule = "wait"
)

// misuse returns the finding of a use. All uses of one atom after one event are one mistake.
func (r rule) misuse(a atom, at site, cause event, message string) finding {
	return finding{Mistake: Mistake{r, a.From.Where + a.From.Text, cause.At.Where}, pos: at.pos, message: message, reliesOn: cause.Contract}
}

// at returns a finding that is a mistake by itself.
func (r rule) at(at site, message string) finding {
	return finding{Mistake: Mistake{rule: r, origin: at.Where}, pos: at.pos, message: message}
}

// origin says where an atom came from.
func origin(a atom) string {
	if a.From.Text == "" {
		return ""
	}
	return fmt.Sprintf(" (from %s at %s)", a.From.Text, a.From.Where)
}

func subject(a atom, at site) string {
	if at.Text == "" {
		return "a value" + origin(a)
	}
	if at.Text == a.From.Text && at.Where == a.From.Where || strings.HasSuffix(a.From.Text, "parameter "+at.Text) {
		return at.Text
	}
	return at.Text + origin(a)
}
