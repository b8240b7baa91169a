package engine

import (
	"go/ast"
	"go/token"
	"go/types"
	"path/filepath"
	"strconv"

	"golang.org/x/tools/go/ssa"
)

// This file says where an instruction is, and what the source calls its operands.

// site is an expression in the source.
type site struct {
	Text, Where string
	Package     string
	pos         token.Pos // of no meaning in another package
}

func (p *program) where(pos token.Pos) string {
	where, cached := p.lines[pos]
	if !cached {
		at := p.pass.Fset.Position(pos)
		where = filepath.Base(at.Filename) + ":" + strconv.Itoa(at.Line)
		p.lines[pos] = where
	}
	return where
}

func (p *program) siteAt(pos token.Pos, text string) site {
	return site{Text: text, Where: p.where(pos), Package: p.pass.Pkg.Path(), pos: pos}
}

// isHere reports whether a report can be made at s.
func (p *program) isHere(s site) bool { return s.pos.IsValid() && s.Package == p.pass.Pkg.Path() }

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
