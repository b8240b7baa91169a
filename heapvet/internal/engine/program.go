package engine

import (
	"go/token"
	"go/types"
	"maps"
	"slices"

	"golang.org/x/tools/go/analysis"
	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/known"
)

// program is the package that is being checked.
type program struct {
	pass *analysis.Pass
	pkg  *ssa.Package
	index

	units     map[*ssa.Function]*unit
	outdated  []*unit // those that rest on a summary which has since changed
	functions map[access.Function]*ssa.Function
	imported  map[access.Function]*summary

	// What the interpreter learns of fields and variables, in all functions together.
	heldAtSafepoint map[access.Key]bool // a lock
	holdsPinned     map[access.Key]bool
	holdsObjects    map[access.Key]bool // a Value that is not always an integer
	readInTime      map[access.Key]bool // a mutator that is read while its Do lasts

	breaches    []breach // by the callbacks of open functions
	dispatch    map[target]callees
	resultNames map[*ssa.Call]access.Name
	ids         map[*ssa.Function]access.Function
	leafCache   map[types.Type][]leaf
	related     map[types.Type]bool
	checked     map[*types.Package]bool
	lines       map[token.Pos]string
}

// unit is a function that has a body.
type unit struct {
	fn         *ssa.Function
	summary    *summary
	findings   []finding
	runs       int
	related    bool    // see budget.go
	dispatched bool    // a dynamic call has applied its summary
	readers    []*unit // whose summaries rest on this one
	callees    []*unit // whose symbolic atoms this one has resolved
}

func newProgram(pass *analysis.Pass) *program {
	prog := ssa.NewProgram(pass.Fset, ssa.GlobalDebug) // for the names of variables
	for _, imported := range pass.Pkg.Imports() {
		prog.CreatePackage(imported, nil, nil, true)
	}
	p := &program{
		pass: pass, pkg: prog.CreatePackage(pass.Pkg, pass.Files, pass.TypesInfo, false),
		units: map[*ssa.Function]*unit{}, functions: map[access.Function]*ssa.Function{}, imported: map[access.Function]*summary{},
		heldAtSafepoint: map[access.Key]bool{}, holdsPinned: map[access.Key]bool{}, holdsObjects: map[access.Key]bool{}, readInTime: map[access.Key]bool{},
		dispatch:    map[target]callees{},
		resultNames: map[*ssa.Call]access.Name{}, ids: map[*ssa.Function]access.Function{}, leafCache: map[types.Type][]leaf{},
		related: map[types.Type]bool{}, checked: map[*types.Package]bool{pass.Pkg: true}, lines: map[token.Pos]string{},
	}
	p.pkg.Build()
	p.buildIndex()
	return p
}

// Check exports the facts of a package, and returns its reports. What is silenced is
// still returned, but is not left for another package to report.
func Check(pass *analysis.Pass, silenced func(token.Pos) bool) (reports []Report) {
	if !concerns(pass) {
		return nil
	}
	for _, f := range newProgram(pass).check(silenced) {
		reports = append(reports, Report{analysis.Diagnostic{Pos: f.pos, Category: string(f.rule), Message: f.message}, f.Mistake})
	}
	return reports
}

// check summarizes every function, exports the facts and returns the mistakes.
func (p *program) check(silenced func(token.Pos) bool) (findings []finding) {
	for _, fn := range p.sources {
		p.unit(fn)
		for len(p.outdated) > 0 {
			u := p.outdated[0]
			p.outdated = p.outdated[1:]
			p.summarize(u)
		}
	}
	own, tests := usesHeap(p.pass)
	if tests {
		for _, u := range p.openUnits() {
			p.judgeByType(u)
		}
	}
	for _, fn := range p.sources {
		findings = append(findings, p.units[fn].findings...)
		if object, ok := fn.Object().(*types.Func); ok && object.Exported() {
			p.pass.ExportObjectFact(object, &functionFact{p.withHandedOut(nil, p.units[fn].summary)})
		}
	}
	findings = slices.DeleteFunc(findings, func(f finding) bool {
		return !tests || !own && !inTest(p.pass, f.pos) || f.excused != nil && f.excused()
	})
	fact := &packageFact{Scanned: slices.Sorted(maps.Keys(p.scanned)), UsesHeap: tests, Breaches: append(p.findBreaches(), p.breaches...)}
	p.inherit(fact)
	findings = p.settle(findings, fact, silenced)
	p.pass.ExportPackageFact(fact)
	return findings
}

// unit returns fn's unit. Its summary is incomplete if fn is still being interpreted.
func (p *program) unit(fn *ssa.Function) *unit {
	u := p.units[fn]
	if u == nil {
		u = &unit{fn: fn, summary: &summary{ID: p.id(fn)}, related: p.touchesRelated(fn)}
		if !u.related {
			u.summary.Exits = []snapshot{{}} // too few runs are left to find out that it returns
		}
		p.units[fn] = u
		p.summarize(u)
	}
	return u
}

func (p *program) summarize(u *unit) {
	u.runs++
	before := u.summary.size()
	f := newFrame(p, u)
	f.interpret()
	u.summary, u.findings = f.summary, f.findings
	if u.summary.size() == before {
		return
	}
	for _, reader := range u.readers {
		if (reader.runs < maxUnrelatedRuns || reader.related && reader.runs < maxRuns) && !slices.Contains(p.outdated, reader) {
			p.outdated = append(p.outdated, reader)
		}
	}
}

// summaryOf is summaryFor, and has this function interpreted again if the summary changes.
func (f *frame) summaryOf(fn *ssa.Function) *summary {
	if len(fn.Blocks) > 0 {
		u := f.unit(fn)
		u.readers = appendNew(u.readers, f.self)
	}
	return f.summaryFor(fn)
}

// summaryFor returns what is known of a function from its source, or nil.
func (p *program) summaryFor(fn *ssa.Function) *summary {
	if len(fn.Blocks) > 0 {
		return p.unit(fn).summary
	}
	var fact functionFact
	if p.imported[p.id(fn)] == nil && fn.Object() != nil && p.pass.ImportObjectFact(fn.Object(), &fact) {
		for _, s := range fact.Summaries {
			p.imported[s.ID] = s
		}
	}
	return p.imported[p.id(fn)]
}

// withHandedOut appends s, and the summaries of the function values that it mentions.
func (p *program) withHandedOut(list []*summary, s *summary) []*summary {
	if s == nil || slices.Contains(list, s) {
		return list
	}
	list = append(list, s)
	for a := range s.atoms {
		if r := a.root(); r.Kind == functionRoot {
			if u := p.units[p.functions[r.Function]]; u != nil {
				list = p.withHandedOut(list, u.summary)
			} else {
				list = p.withHandedOut(list, p.imported[r.Function])
			}
		}
	}
	return list
}

// id names a function uniquely, in every package alike.
func (p *program) id(fn *ssa.Function) access.Function {
	id, cached := p.ids[fn]
	if !cached {
		id = access.Function(fn.String())
		p.ids[fn], p.functions[id] = id, fn
	}
	return id
}

func (p *program) isChecked(pkg *types.Package) bool {
	checked, cached := p.checked[pkg]
	if !cached {
		// Facts of a package that is imported indirectly may be absent, and a path
		// with no dot is the standard library's.
		checked = pkg != nil && (p.pass.ImportPackageFact(pkg, new(packageFact)) || !known.PackageOf(pkg).IsStandard() && !known.PackageOf(pkg).IsLibrary())
		p.checked[pkg] = checked
	}
	return checked
}
