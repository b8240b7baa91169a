package heapvet

import (
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"strings"

	"golang.org/x/tools/go/ssa"
)

// finding is a report that is yet to be made.
type finding struct {
	mistake
	pos     token.Pos
	message string
	excused func() bool // asked once the whole package is known
}

// mistake is the same for the findings that one change would cure.
type mistake struct {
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
	growthRule    rule = "growth"
	waitRule      rule = "wait"
)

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

func (p *program) reportUse(findings *[]finding, a atom, at site, cause event) {
	f := finding{mistake: mistake{staleRule, a.From.Where + a.From.Text, cause.At.Where}, pos: at.pos}
	switch what := subject(a, at); {
	case cause.Kind == left:
		if p.isHere(a.Stored) {
			at = a.Stored
		}
		f = escapeFinding(a, at, cause)
	case cause.Kind == entered:
		f.rule = escapeRule
		f.message = fmt.Sprintf("%s comes from outside the Do at %s, and a safepoint lies between; pass a *gc.Root", what, cause)
	case cause.Kind == spawned && a.class() == mutator:
		f.rule = goroutineRule
		f.message = fmt.Sprintf("the mutator %s leaves its goroutine at %s; call Heap.Do on the other goroutine", at.Text, cause)
	case cause.Kind == spawned:
		f.rule = goroutineRule
		f.message = fmt.Sprintf("%s leaves its goroutine at %s, and may be stale when it is used; pass a *gc.Root or a copy, or pin it", what, cause)
	case cause.Kind == parked:
		f.message = fmt.Sprintf("the mutator %s is used inside Blocking at %s; use it before or after", at.Text, cause)
	case cause.Kind == grown && a.Identity.To.Path == tableStep:
		f.rule = growthRule
		f.message = fmt.Sprintf("the loop over %s goes on after the map may have moved its entries at %s; call Grow first, or add the keys afterwards", at.Text, cause)
	case cause.Kind == grown:
		f.rule = growthRule
		f.message = fmt.Sprintf("%s is used after its container may have moved its elements at %s; look the element up again", what, cause)
	default:
		f.message = fmt.Sprintf("%s is used after a possible safepoint at %s; keep the object in a gc.Handle or gc.Root, and fetch it again", what, cause)
	}
	if p.isHere(at) {
		*findings = append(*findings, f)
	}
}

func escapeFinding(a atom, at site, end event) finding {
	what, cure := subject(a, at), "keep the object in a *gc.Root, or copy the data out"
	if a.class() == mutator {
		what, cure = "the mutator "+at.Text, "use the one that each Do is given"
	}
	return finding{
		mistake: mistake{escapeRule, at.Where, ""}, pos: at.pos,
		message: fmt.Sprintf("%s outlives the Do at %s; %s", what, end, cure),
	}
}

func barrierFinding(a atom, at site) finding {
	return finding{
		mistake: mistake{barrierRule, at.Where, ""}, pos: at.pos,
		message: fmt.Sprintf("%s skips the write barrier, in memory that holds references%s; "+
			"use each field's Set, the container's own methods (such as Vec.SortFunc or Vec.Swap), or ArrayType.Copy or Clear", at.Text, origin(a)),
	}
}

func (p *program) waitFinding(e effect) finding {
	what := strings.Join(e.Cause.Chain, " → ")
	f := finding{
		mistake: mistake{waitRule, e.At.Where, ""}, pos: e.At.pos,
		message: what + " waits inside Do, and every collection waits for it; wrap it in Mutator.Blocking, or move it out of Do",
	}
	if roles[e.Cause.Chain[len(e.Cause.Chain)-1]] == locks {
		f.message = what + " waits inside Do for a lock that is held across a safepoint, which can deadlock; " +
			"take it before Do, or in Mutator.Blocking"
		f.excused = func() bool { return !p.heldAtSafepoint[e.Atom.Identity.To.key()] }
	}
	return f
}

// here returns the current instruction, as a use of v if that is not nil.
func (f *frame) here(v ssa.Value) site { return f.hereAs(f.text(v)) }

func (f *frame) hereAs(text string) site {
	if f.fn.Synthetic != "" && f.fn.Syntax() == nil { // a wrapper has no lines of its own
		return site{Text: text}
	}
	return f.siteAt(f.pos, text)
}

// result returns the current instruction, as the source of what it computes.
func (f *frame) result() site {
	v, _ := f.instr.(ssa.Value)
	if v == nil || v.Referrers() == nil {
		return f.hereAs("")
	}
	for _, user := range *v.Referrers() {
		if debug, ok := user.(*ssa.DebugRef); ok {
			return f.hereAs(shorten(debug.Expr))
		}
	}
	return f.hereAs(f.sourceText())
}

// sourceText names what the current call iterates over.
func (f *frame) sourceText() string {
	call, ok := f.instr.(ssa.CallInstruction)
	if !ok {
		return ""
	}
	if common := call.Common(); common.StaticCallee() != nil && len(common.Args) > 0 {
		return f.text(common.Args[0])
	}
	return f.text(call.Common().Value)
}

// text returns what the source calls v, or the pointer that v is an offset from.
func (f *frame) text(v ssa.Value) string {
	switch v := v.(type) {
	case nil:
		return ""
	case *ssa.Parameter:
		if f.texts[v] == nil {
			return v.Name()
		}
	case *ssa.FieldAddr, *ssa.IndexAddr, *ssa.MakeInterface, *ssa.ChangeType, *ssa.Slice:
		if _, named := f.texts[v].(*ast.Ident); !named {
			return f.text(*v.(ssa.Instruction).Operands(nil)[0])
		}
	}
	if e := f.texts[v]; e != nil {
		return shorten(e)
	}
	return ""
}

func shorten(e ast.Expr) string {
	const most = 60
	text := []rune(types.ExprString(e))
	if len(text) > most {
		return "…" + string(text[len(text)-most:])
	}
	return string(text)
}
