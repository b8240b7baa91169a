package engine

import (
	"fmt"
	"go/token"
	"go/types"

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
	exact, loose := signatureKeys(t.value.Type())
	if fn := t.value.Parent(); fn != nil && fn.TypeParams().Len() > 0 {
		return loose
	}
	return exact
}

// signatureKeys identifies a signature by its types, and loosely by how many there are. A call
// in a generic function needs the second, since other types stand in for its type parameters.
func signatureKeys(t types.Type) (exact, loose access.Key) {
	var params, results []known.Type
	if sig, ok := ssaquery.CoreType(t).(*types.Signature); ok {
		for v := range sig.Params().Variables() {
			params = append(params, known.BaseOf(v.Type()))
		}
		for v := range sig.Results().Variables() {
			results = append(results, known.BaseOf(v.Type()))
		}
	}
	return access.Key(fmt.Sprint(params, results)), access.Key(fmt.Sprint(len(params), len(results)))
}

// contractOf returns the contract of a call on what comes in by an inlet, which may be zero.
func (p *program) contractOf(inlet access.Name, t target) contract {
	if t.method == nil && !inlet.IsZero() {
		return contract{Inlet: inlet} // the signature would differ between a generic function and its callers
	}
	return contract{Inlet: inlet, Callee: p.calleeKey(t)}
}

// waitContracts returns what a call presumes of waits. Any call may wait, so to keep the facts
// small a method is judged only by type. A function's type says too little, so it is judged only by inlet.
func (p *program) waitContracts(t target, found callees) (list []contract) {
	if t.method != nil {
		return []contract{{Callee: p.keyOf(t.method), NoWait: true}}
	}
	for _, c := range found.contracts {
		if !c.Inlet.IsZero() {
			list = append(list, contract{Inlet: c.Inlet, NoWait: true})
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
