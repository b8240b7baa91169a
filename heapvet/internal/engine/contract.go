package engine

import (
	"cmp"
	"fmt"
	"go/token"
	"go/types"
	"slices"
	"strings"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/known"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// A package is checked before those that import it, so it cannot see the callbacks and the
// implementations that they supply. To assume the worst of those would be a false alarm in most
// programs, and to assume the best would hide mistakes. So the verdict is put off:
//
//  1. A dynamic call presumes a contract: that what it reaches passes no safepoint, or does not wait.
//  2. What would be a mistake if the contract were broken is a reliance on it.
//  3. A function that is supplied for such a call, and does pass a safepoint or wait, is a breach.
//  4. Both are facts. The first package that knows of a reliance and of its breach reports it.

// contract is what is presumed of the functions that a dynamic call may reach.
type contract struct {
	Inlet  access.Name // by which they are supplied; zero stands for all of their type
	Callee access.Key  // the interface's method, or else the signature
	NoWait bool        // otherwise it forbids a safepoint
}

// reliance is a finding that is a mistake only if a contract is broken.
type reliance struct {
	Contract contract
	Rule     rule
	Where    string
	Message  string
	Reported bool
}

// breach is a function that breaks a contract.
type breach struct {
	Contract contract
	If       contract // it does so only if this one, which it relies on in turn, is broken
	At       site     // where it is supplied; the text says what it does
}

// calleeKey identifies an interface's method or a signature, in every package alike.
func (p *program) calleeKey(t target) access.Key {
	if t.method != nil {
		return p.keyOf(t.method)
	}
	return signatureKey(t.value.Type())
}

// signatureKey leaves out the names of parameters, and may be the same for two similar types.
func signatureKey(t types.Type) access.Key {
	var shape [2][]known.Type
	if sig, ok := ssaquery.CoreType(t).(*types.Signature); ok {
		for i, tuple := range []*types.Tuple{sig.Params(), sig.Results()} {
			for v := range tuple.Variables() {
				shape[i] = append(shape[i], known.BaseOf(v.Type()))
			}
		}
	}
	return access.Key(fmt.Sprint(shape))
}

// contractOf returns the contract of a call on what comes in by an inlet, which may be zero.
func (p *program) contractOf(inlet access.Name, t target) contract {
	if t.method == nil && !inlet.IsZero() {
		return contract{Inlet: inlet} // the signature would differ between a generic function and its callers
	}
	return contract{Inlet: inlet, Callee: p.calleeKey(t)}
}

// findBreaches judges what this package supplies: by its type, and by the inlet that it is given to.
func (p *program) findBreaches() (list []breach) {
	for _, c := range p.conversions {
		for method := range c.to.Methods() {
			if !p.isRead(method.Pkg()) {
				continue
			}
			if fn := p.methodOfType(c.concrete, method.Pkg(), method.Name()); fn != nil {
				list = append(list, p.breachesBy(fn, contract{Callee: p.keyOf(method), NoWait: true}, c.at)...)
				if takesMutatorOrHolder(method.Signature()) {
					list = append(list, p.breachesBy(fn, contract{Callee: p.keyOf(method)}, c.at)...)
				}
			}
		}
	}
	for _, use := range p.functionValues {
		if takesMutatorOrHolder(use.fn.Signature) && !p.onlyCalls(use) {
			list = append(list, p.breachesBy(use.fn, contract{Callee: signatureKey(use.fn.Signature)}, use.user)...)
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
			return p.breachesOfInlet(access.Global(k), instr.Val, instr)
		}
	case ssa.CallInstruction:
		if fn := instr.Common().StaticCallee(); fn != nil && fn.Object() != nil && fn.Object().Pkg() != p.pass.Pkg && p.isRead(fn.Object().Pkg()) {
			for i, argument := range instr.Common().Args {
				list = append(list, p.breachesOfInlet(access.Parameter(p.id(ssaquery.Generic(fn)), i), argument, instr)...)
			}
		}
	}
	return list
}

func (p *program) breachesOfInlet(inlet access.Name, v ssa.Value, at ssa.Instruction) (list []breach) {
	for _, t := range targetsIn(v) {
		broken, found := p.contractOf(inlet, t), p.calleesOf(t)
		for _, fn := range found.certain {
			list = append(list, p.breachesBy(fn, broken, at)...)
		}
		for _, further := range found.contracts {
			list = append(list, breach{broken, further, p.siteAt(ssaquery.Position(at), "")})
		}
	}
	return list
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
func (p *program) breachesBy(fn *ssa.Function, c contract, at ssa.Instruction) (list []breach) {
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
			list = append(list, breach{c, e.Contract, p.siteAt(ssaquery.Position(at), text)})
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

// brokenBy returns, for each contract that is broken, the breach that best shows it.
func (p *program) brokenBy(breaches []breach) map[contract]site {
	broken := map[contract]site{}
	for before := -1; before != len(broken); {
		before = len(broken)
		for _, b := range breaches {
			cause, holds := broken[b.If]
			if _, done := broken[b.Contract]; done || !holds && b.If != (contract{}) {
				continue
			}
			if holds {
				b.At.Text = cause.Text
			}
			if holds && !p.isHere(b.At) {
				b.At = cause
			}
			broken[b.Contract] = b.At
		}
	}
	return broken
}

// settle returns the findings that are mistakes by now, and leaves the other reliances in fact.
func (p *program) settle(findings []finding, fact *packageFact, silenced func(token.Pos) bool) (mistakes []finding) {
	broken, told := p.brokenBy(fact.Breaches), map[Mistake]bool{}
	for i, r := range fact.Reliances {
		if by, ok := broken[r.Contract]; ok && !r.Reported {
			fact.Reliances[i].Reported = true
			if !p.isHere(by) { // two imports have met, of which neither knows the other
				by = p.siteAt(p.pass.Files[0].Name.Pos(), by.Text+" at "+by.Where)
			}
			mistakes = append(mistakes, r.Rule.at(by, fmt.Sprintf("%s, and so at %s %s", by.Text, r.Where, r.Message)))
		}
	}
	var waiting []finding
	for _, f := range findings {
		by, ok := broken[f.reliesOn]
		switch {
		case ok:
			f.message += fmt.Sprintf("; %s, and is supplied at %s", by.Text, by.Where)
		case f.reliesOn != contract{}:
			waiting = append(waiting, f)
			continue
		}
		mistakes, told[f.Mistake] = append(mistakes, f), true
	}
	type use struct {
		Mistake
		contract
	}
	listed := map[use]bool{}
	for _, f := range waiting {
		if u := (use{f.Mistake, f.reliesOn}); !told[f.Mistake] && !listed[u] && !silenced(f.pos) {
			listed[u] = true
			fact.Reliances = append(fact.Reliances, reliance{Contract: f.reliesOn, Rule: f.rule, Where: p.where(f.pos), Message: f.message})
		}
	}
	return mistakes
}
