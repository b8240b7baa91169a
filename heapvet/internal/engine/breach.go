package engine

import (
	"cmp"
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"slices"
	"strings"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/known"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// This file finds the breaches among what a package supplies. contract.go says what they are for.

// findBreaches judges what this package supplies: by its type, and by the inlet that it is given to.
func (p *program) findBreaches() (list []breach) {
	for _, c := range p.conversions {
		box, _ := c.at.(*ssa.MakeInterface)
		at := ssaquery.Position(c.at)
		if box != nil {
			at = p.suppliedAt(box, c.at)
		}
		for method := range c.to.Methods() {
			if !p.isRead(method.Pkg()) {
				continue
			}
			if fn := p.methodOfType(c.concrete, method.Pkg(), method.Name()); fn != nil {
				list = append(list, p.breachesBy(fn, contract{Callee: p.keyOf(method), NoWait: true}, at)...)
				if takesMutatorOrHolder(method.Signature()) {
					list = append(list, p.breachesBy(fn, contract{Callee: p.keyOf(method)}, at)...)
				}
			}
		}
	}
	for _, use := range p.functionValues {
		if takesMutatorOrHolder(use.fn.Signature) && !p.onlyCalls(use) {
			exact, loose := signatureKeys(use.fn.Signature)
			at := p.suppliedAt(use.fn, use.user)
			list = append(list, p.breachesBy(use.fn, contract{Callee: exact}, at)...)
			list = append(list, p.breachesBy(use.fn, contract{Callee: loose}, at)...)
		}
	}
	for _, fn := range p.sources {
		for instr := range ssaquery.Instructions(fn) {
			list = append(list, p.breachesAtInlets(instr)...)
		}
	}
	return list
}

// onlyCalls reports whether a function value is given to a function that calls it and does not keep it.
func (p *program) onlyCalls(use functionValue) bool {
	call, ok := use.user.(ssa.CallInstruction)
	if !ok || call.Common().StaticCallee() == nil {
		return false
	}
	callee := ssaquery.Generic(call.Common().StaticCallee())
	s := p.summaryFor(callee)
	if s == nil {
		return roleOf(callee) == known.RunsInside
	}
	given := root{Kind: inputRoot, Number: slices.IndexFunc(call.Common().Args, func(v ssa.Value) bool { return ssaquery.FunctionOf(v) == use.fn })}
	return slices.ContainsFunc(s.Callbacks, func(c callback) bool { return c.Func.root() == given }) &&
		!slices.ContainsFunc(slices.Collect(s.atoms), func(a atom) bool { return a.root() == given })
}

// breachesAtInlets judges what an instruction stores in a public field or variable, or passes to another package.
func (p *program) breachesAtInlets(instr ssa.Instruction) (list []breach) {
	switch instr := instr.(type) {
	case *ssa.Store:
		if k := p.holderKey(instr.Addr); p.public[k] {
			return p.breachesOfInlet(access.Global(k), instr.Val, p.suppliedAt(instr.Val, instr))
		}
	case ssa.CallInstruction:
		if fn := instr.Common().StaticCallee(); fn != nil && fn.Object() != nil && fn.Object().Pkg() != p.pass.Pkg && p.isRead(fn.Object().Pkg()) {
			for i, argument := range instr.Common().Args {
				list = append(list, p.breachesOfInlet(access.Parameter(p.id(ssaquery.Generic(fn)), i), argument, p.suppliedAt(argument, instr))...)
			}
		}
	}
	return list
}

func (p *program) breachesOfInlet(inlet access.Name, v ssa.Value, at token.Pos) (list []breach) {
	judge := func(broken contract, supplied []*ssa.Function, passedOn []contract) {
		for _, fn := range supplied {
			list = append(list, p.breachesBy(fn, broken, at)...)
		}
		for _, further := range passedOn {
			list = append(list, breach{broken, further, p.siteAt(at, "")})
		}
	}
	for _, t := range targetsIn(v) {
		found := p.calleesOf(t)
		judge(p.contractOf(inlet, t), found.certain, found.contracts)
	}
	if t := (target{value: v}); ssaquery.IsFunc(v.Type()) {
		found := p.calleesOf(t)
		judge(contract{Inlet: inlet, NoWait: true}, found.certain, p.waitContracts(t, found))
	}
	return list
}

// suppliedAt returns where an instruction is given v. A literal may be lines from the start of its call.
func (p *program) suppliedAt(v ssa.Value, instr ssa.Instruction) token.Pos {
	if fn := ssaquery.FunctionOf(v); fn != nil && fn.Parent() != nil {
		return fn.Pos()
	}
	switch literal := p.texts[ssaquery.Unboxed(v)].(type) {
	case *ast.CompositeLit, *ast.UnaryExpr, *ast.CallExpr:
		return literal.Pos()
	}
	return ssaquery.Position(instr)
}

// targetsIn returns the calls that can be made on v and be handed the mutator.
func targetsIn(v ssa.Value) (list []target) {
	switch t := v.Type().Underlying().(type) {
	case *types.Signature:
		if takesMutatorOrHolder(t) {
			list = append(list, target{value: v})
		}
	case *types.Interface:
		for method := range t.Methods() {
			if takesMutatorOrHolder(method.Signature()) {
				list = append(list, target{v, method})
			}
		}
	}
	return list
}

// breachesBy returns the ways in which fn, which an instruction supplies, breaks a contract.
func (p *program) breachesBy(fn *ssa.Function, c contract, at token.Pos) (list []breach) {
	s := p.summaryFor(ssaquery.Generic(fn))
	if s == nil {
		return nil
	}
	add := func(deed string, e event) {
		text := fmt.Sprintf("%s %s (%s)", cmp.Or(s.Title, title(fn)), deed, strings.Join(e.Chain, " → "))
		if fn.Parent() != nil {
			text = fmt.Sprintf("the function at %s %s (%s)", p.where(fn.Pos()), deed, strings.Join(e.Chain, " → "))
		}
		if !slices.ContainsFunc(list, func(b breach) bool { return b.If == e.Contract }) {
			list = append(list, breach{c, e.Contract, p.siteAt(at, text)})
		}
	}
	for _, e := range s.Events {
		if !c.NoWait && (e.Kind == safepoint || e.Kind == presumed) {
			add("passes a safepoint", e)
		}
	}
	for _, e := range s.Effects {
		if c.NoWait && e.alwaysCounts() {
			add("waits", *e.Cause)
		}
	}
	return list
}
