package engine

import (
	"cmp"
	"go/ast"
	"go/token"
	"go/types"
	"slices"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/known"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// index is what one pass over the package's instructions finds.
type index struct {
	sources     []*ssa.Function // with their closures, in order
	closures    map[*ssa.Function][]*ssa.MakeClosure
	calls       map[*ssa.Function][]ssa.CallInstruction
	callsByRole map[known.Role][]ssa.CallInstruction
	assigned    map[*ssa.Alloc][]ssa.Value
	private     map[access.Key][]ssa.Value // all that is stored in an unexported field
	sent        map[types.Type]bool        // on a channel, as it is or by a pointer
	texts       map[ssa.Value]ast.Expr

	handedOut []*ssa.Function                // used as values
	heldBy    map[access.Key][]*ssa.Function // stored in a field or variable
	carriers  map[types.Type]bool            // the user's own types for a reference
	read      map[access.Key]bool            // a field or variable whose value is used
	discarded map[access.Key]bool            // assigned to the blank identifier
	emptied   map[access.Key]bool            // a slice or map that is reused from empty
	fields    map[access.Key]bool            // as opposed to variables
	scanned   map[access.Key]bool            // reported by a root scanner
}

func (p *program) buildIndex() {
	p.index = index{
		closures: map[*ssa.Function][]*ssa.MakeClosure{}, calls: map[*ssa.Function][]ssa.CallInstruction{},
		callsByRole: map[known.Role][]ssa.CallInstruction{}, private: map[access.Key][]ssa.Value{}, sent: map[types.Type]bool{},
		assigned: map[*ssa.Alloc][]ssa.Value{}, texts: map[ssa.Value]ast.Expr{}, heldBy: map[access.Key][]*ssa.Function{},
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
	var callee *ssa.Value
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
		callee = &instr.Common().Value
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
		if fn := ssaquery.FunctionOf(instr.Val); fn != nil {
			p.heldBy[p.holderKey(instr.Addr)] = append(p.heldBy[p.holderKey(instr.Addr)], fn)
		}
	case *ssa.UnOp:
		if k := p.sourceKey(instr); ssaquery.IsUsed(instr) {
			p.read[k] = true
		} else {
			p.discarded[k] = true
		}
	case *ssa.FieldAddr:
		p.fields[p.holderKey(instr)] = true
		p.notePrivate(instr)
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
	for _, operand := range instr.Operands(nil) {
		if fn, ok := (*operand).(*ssa.Function); ok && operand != callee && !slices.Contains(p.handedOut, fn) {
			p.handedOut = append(p.handedOut, fn)
		}
	}
}

// notePrivate notes what is stored in an unexported field. If the field's address goes
// elsewhere, the address itself stands for what cannot be seen.
func (p *program) notePrivate(field *ssa.FieldAddr) {
	if s, ok := ssaquery.CoreType(ssaquery.Target(field.X.Type())).(*types.Struct); !ok || s.Field(field.Field).Exported() {
		return
	}
	k := p.holderKey(field)
	for _, user := range ssaquery.Users(field) {
		if store, ok := user.(*ssa.Store); ok && store.Addr == field {
			p.private[k] = append(p.private[k], store.Val)
		} else if _, loads := user.(*ssa.UnOp); !loads {
			p.private[k] = append(p.private[k], field)
		}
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
	if load, ok := v.(*ssa.UnOp); ok && load.Op == token.MUL {
		return p.holderKey(load.X)
	}
	return ""
}

// findScanned finds the fields and variables whose addresses reach a gc.RootVisitor.
func (p *program) findScanned() {
	for _, imported := range p.pass.Pkg.Imports() {
		var fact packageFact
		p.pass.ImportPackageFact(imported, &fact)
		for _, k := range fact.Scanned {
			p.scanned[k] = true
		}
	}
	seen := map[ssa.Value]bool{}
	isVisitor := func(v ssa.Value) bool { return pointsTo(v.Type(), known.RootVisitor) }
	for fn, calls := range p.calls {
		for _, call := range calls {
			if args := call.Common().Args; len(fn.Blocks) == 0 && slices.ContainsFunc(args, isVisitor) {
				p.traceScanned(args[len(args)-1], seen)
			}
		}
	}
	delete(p.scanned, "")
	delete(p.emptied, "")
}

// traceScanned follows a slot's address back to the innermost field or variable that it is part of.
func (p *program) traceScanned(v ssa.Value, seen map[ssa.Value]bool) {
	if v == nil || seen[v] {
		return
	}
	seen[v] = true
	p.scanned[p.holderKey(v)] = true
	var sources []ssa.Value
	switch v := v.(type) {
	case *ssa.Field:
		p.scanned[p.fieldKey(v.X.Type(), v.Field)] = true
	case *ssa.Parameter:
		for _, call := range p.calls[v.Parent()] {
			sources = append(sources, call.Common().Args[slices.Index(v.Parent().Params, v)])
		}
	case *ssa.Call:
		if fn := v.Call.StaticCallee(); fn != nil {
			for instr := range ssaquery.Instructions(ssaquery.Generic(fn)) {
				if ret, ok := instr.(*ssa.Return); ok {
					sources = append(sources, ret.Results...)
				}
			}
		} else {
			sources = v.Call.Args // of a built-in function, such as unsafe.Slice
		}
	case *ssa.Phi:
		sources = v.Edges
	case *ssa.IndexAddr, *ssa.Slice, *ssa.UnOp, *ssa.Convert, *ssa.ChangeType, *ssa.Lookup, *ssa.Extract, *ssa.Next, *ssa.Range:
		sources = append(sources, *v.(ssa.Instruction).Operands(nil)[0])
	}
	for _, source := range sources {
		p.traceScanned(source, seen)
	}
}
