package engine

import (
	"cmp"
	"go/ast"
	"go/token"
	"go/types"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/known"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// index is what one pass over the package's instructions finds.
type index struct {
	flows
	sources     []*ssa.Function // with their closures, in order
	closures    map[*ssa.Function][]*ssa.MakeClosure
	calls       map[*ssa.Function][]ssa.CallInstruction
	callsByRole map[known.Role][]ssa.CallInstruction
	assigned    map[*ssa.Alloc][]ssa.Value
	sent        map[types.Type]bool // on a channel, as it is or by a pointer
	texts       map[ssa.Value]ast.Expr

	carriers  map[types.Type]bool // the user's own types for a reference
	read      map[access.Key]bool // a field or variable whose value is used
	discarded map[access.Key]bool // assigned to the blank identifier
	emptied   map[access.Key]bool // a slice or map that is reused from empty
	fields    map[access.Key]bool // as opposed to variables
	scanned   map[access.Key]bool // reported by a root scanner
}

func (p *program) buildIndex() {
	p.index = index{
		flows:    newFlows(),
		closures: map[*ssa.Function][]*ssa.MakeClosure{}, calls: map[*ssa.Function][]ssa.CallInstruction{},
		callsByRole: map[known.Role][]ssa.CallInstruction{}, sent: map[types.Type]bool{},
		assigned: map[*ssa.Alloc][]ssa.Value{}, texts: map[ssa.Value]ast.Expr{},
		read: map[access.Key]bool{}, discarded: map[access.Key]bool{}, carriers: map[types.Type]bool{}, emptied: map[access.Key]bool{}, fields: map[access.Key]bool{}, scanned: map[access.Key]bool{},
	}
	p.addSource(p.pkg.Func("init"))
	for _, file := range p.pass.Files {
		for _, decl := range file.Decls {
			if decl, ok := decl.(*ast.FuncDecl); ok {
				p.addSource(p.pkg.Prog.FuncValue(p.pass.TypesInfo.Defs[decl.Name].(*types.Func)))
			}
		}
	}
	// A function comes before its closures, so their bindings are known when they are needed.
	for _, fn := range p.sources {
		for instr := range ssaquery.Instructions(fn) {
			p.indexInstruction(instr)
			p.indexFlows(instr)
		}
	}
	p.findScanned()
}

func (p *program) addSource(fn *ssa.Function) {
	if fn != nil && len(fn.Blocks) > 0 {
		p.sources = append(p.sources, fn)
		for _, closure := range fn.AnonFuncs {
			p.addSource(closure)
		}
	}
}

func (p *program) indexInstruction(instr ssa.Instruction) {
	switch instr := instr.(type) {
	case *ssa.DebugRef:
		// A value is best known by the first variable that holds it.
		if field, ok := instr.Object().(*types.Var); ok && field.IsField() {
			return
		}
		_, named := p.texts[instr.X].(*ast.Ident)
		if _, isName := instr.Expr.(*ast.Ident); p.texts[instr.X] == nil || isName && !named {
			p.texts[instr.X] = instr.Expr
		}
		return
	case *ssa.MakeClosure:
		fn := instr.Fn.(*ssa.Function)
		p.closures[fn] = append(p.closures[fn], instr)
	case ssa.CallInstruction:
		if fn := instr.Common().StaticCallee(); fn != nil {
			p.calls[ssaquery.Generic(fn)] = append(p.calls[ssaquery.Generic(fn)], instr)
			p.callsByRole[roleOf(ssaquery.Generic(fn))] = append(p.callsByRole[roleOf(ssaquery.Generic(fn))], instr)
		} else if builtin, ok := instr.Common().Value.(*ssa.Builtin); ok && builtin.Name() == "clear" {
			p.emptied[p.sourceKey(instr.Common().Args[0])] = true
		}
	case *ssa.Store:
		if v := p.variable(instr.Addr); v != nil {
			p.assigned[v] = append(p.assigned[v], instr.Val)
		}
	case *ssa.UnOp:
		if k := p.sourceKey(instr); ssaquery.IsUsed(instr) {
			p.read[k] = true
		} else {
			p.discarded[k] = true
		}
	case *ssa.FieldAddr:
		p.fields[p.holderKey(instr)] = true
	case *ssa.MakeChan:
		if channel, ok := ssaquery.CoreType(instr.Type()).(*types.Chan); ok {
			p.sent[cmp.Or(ssaquery.Target(channel.Elem()), channel.Elem())] = true
		}
	case *ssa.Send:
		p.sent[cmp.Or(ssaquery.Target(instr.X.Type()), instr.X.Type())] = true
	case *ssa.Slice:
		if ssaquery.IsZero(instr.High) {
			p.emptied[p.sourceKey(instr.X)] = true
		}
	case *ssa.ChangeType:
		p.noteCarrier(instr.X.Type(), instr.Type())
	case *ssa.Convert:
		p.noteCarrier(instr.X.Type(), instr.Type())
	}
}

// noteCarrier notes a declaration such as "type nodeRef gc.Ptr[node]" by a conversion to it.
func (p *program) noteCarrier(from, to types.Type) {
	c := libraryTypes[known.TypeOf(from)]
	if _, named := types.Unalias(to).(*types.Named); named && !known.TypeOf(to).Package.IsModelled() && (c == reference || c == tagged) {
		p.carriers[types.Unalias(to)] = true
	}
}

// sourceKey identifies the field or variable that v was read from, or is "".
func (p *program) sourceKey(v ssa.Value) access.Key {
	switch v := v.(type) {
	case *ssa.Field:
		return p.fieldKey(v.X.Type(), v.Field)
	case *ssa.UnOp:
		if v.Op == token.MUL {
			return p.holderKey(v.X)
		}
	}
	return ""
}
