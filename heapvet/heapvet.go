// Package heapvet checks a program against the rules of package gc before it runs:
// that nothing which leads into the heap is used after a safepoint, after its Do or after
// its container has grown; that no store skips the write barrier; that a Mutator stays on
// its goroutine; and that nothing waits inside Do.
//
// The command heapvet runs it. Import it to add it to another driver, such as golangci-lint.
package heapvet

// How it works:
//
//  1. Each function's SSA form is interpreted over abstract values (value.go). A value is
//     a set of atoms: what it may point to, and the events that have happened since.
//  2. An event, such as a safepoint, is added to every atom that it would invalidate
//     (event.go). To use an atom that has one is a mistake (check.go).
//  3. What a function is given is unknown, so its atoms are symbolic. What is done to
//     them goes into its summary (summary.go), and each call replays that on the real
//     arguments (apply.go). Summaries cross packages as facts.
//  4. Where the callers cannot all be seen, symbolic atoms are judged by their types (open.go).
//  5. Code that has nothing to do with the heap is followed only a little way (budget.go).
//
// The library and the standard library are not interpreted. Their signatures and the
// tables of known.go describe them.

import (
	"cmp"
	"go/ast"
	"go/token"
	"go/types"
	"reflect"
	"slices"
	"strings"

	"golang.org/x/tools/go/analysis"
)

// Analyzer reports breaches of package gc's rules. The comment
//
//	//heapvet:ignore reason
//
// silences its own line, or the next one if it stands alone.
var Analyzer = &analysis.Analyzer{
	Name:     "heapvet",
	Doc:      "check the safepoint and write barrier rules of heapkit's collected heap",
	URL:      "https://pkg.go.dev/" + module + "heapvet",
	Requires: []*analysis.Analyzer{summarizer},
	Run:      report,
}

// summarizer is an analyzer of its own so that the facts are no part of Analyzer's output.
// It does not require buildssa, which would build the whole standard library.
var summarizer = &analysis.Analyzer{
	Name:       "heapvetsummaries",
	Doc:        "summarize what functions do to a collected heap",
	FactTypes:  []analysis.Fact{new(functionFact), new(packageFact)},
	ResultType: reflect.TypeFor[[]finding](),
	Run: func(pass *analysis.Pass) (any, error) {
		if !concerns(pass) {
			return []finding(nil), nil
		}
		return newProgram(pass).check(), nil
	},
}

// functionFact is an exported function's summary, and then those of the functions that it
// hands out, such as the closure of an iterator.
type functionFact struct{ Summaries []*summary }

// packageFact marks a package that was checked, and lists what root scanners report.
type packageFact struct {
	Scanned  []key
	UsesHeap bool // it imports gc, directly or not
}

func (*functionFact) AFact() {}
func (*packageFact) AFact()  {}

// concerns reports whether a package uses the heap, or is the user's own and so may be
// handed pointers into it.
func concerns(pass *analysis.Pass) bool {
	if isLibrary(pass.Pkg) {
		return false
	}
	for _, imported := range pass.Pkg.Imports() {
		if isModelled(imported) || pass.ImportPackageFact(imported, new(packageFact)) {
			return true
		}
	}
	m := pass.Module
	return m != nil && m.Version == "" && m.Path != "" && m.Path != "std" && m.Path != "cmd"
}

// usesHeap reports whether a package's own files, and whether its tests, can have a collected
// heap. Where there is none, a Ref belongs to a snapshot or an allocator, and does not go stale.
func usesHeap(pass *analysis.Pass) (own, tests bool) {
	for _, file := range pass.Files {
		for _, spec := range file.Imports {
			local := pass.TypesInfo.PkgNameOf(spec)
			if local == nil {
				continue
			}
			var fact packageFact
			imported := local.Imported()
			if isModelled(imported) && imported.Name() != "layout" || pass.ImportPackageFact(imported, &fact) && fact.UsesHeap {
				own, tests = own || !inTest(pass, file.Pos()), true
			}
		}
	}
	return own, tests
}

func inTest(pass *analysis.Pass, pos token.Pos) bool {
	return strings.HasSuffix(pass.Fset.Position(pos).Filename, "_test.go")
}

func isLibrary(pkg *types.Package) bool {
	rest, ours := strings.CutPrefix(pkg.Path(), module)
	first, _, _ := strings.Cut(rest, "/")
	return ours && libraryDirectories[first] && !strings.HasSuffix(rest, "_test") && !strings.Contains(rest, "testdata")
}

const directive = "//heapvet:ignore"

type line struct {
	file   string
	number int
}

// report prints each mistake once, at the first of its lines that is not silenced.
func report(pass *analysis.Pass) (any, error) {
	silent := silenced(pass)
	told, taken := map[mistake]bool{}, map[line]bool{}
	var reports []finding
	for _, f := range pass.ResultOf[summarizer].([]finding) {
		at := pass.Fset.Position(f.pos)
		if l := (line{at.Filename, at.Line}); !silent[l] {
			if !told[f.mistake] && !taken[l] {
				reports, taken[l] = append(reports, f), true
			}
			told[f.mistake] = true
		}
	}
	slices.SortFunc(reports, func(a, b finding) int { return cmp.Compare(a.pos, b.pos) })
	for _, f := range reports {
		pass.Report(analysis.Diagnostic{Pos: f.pos, Category: string(f.rule), Message: f.message})
	}
	return nil, nil
}

// silenced returns the lines that directives cover, and reports those that give no reason.
func silenced(pass *analysis.Pass) map[line]bool {
	lines := map[line]bool{}
	for _, file := range pass.Files {
		for _, group := range file.Comments {
			for _, c := range group.List {
				reason, found := strings.CutPrefix(c.Text, directive)
				if !found {
					continue
				}
				if reason, _, _ = strings.Cut(reason, "//"); strings.TrimSpace(reason) == "" {
					pass.Reportf(c.Pos(), "%s needs a reason", directive)
					continue
				}
				at := pass.Fset.Position(c.Pos())
				if standsAlone(pass, file, c) {
					at.Line++
				}
				lines[line{at.Filename, at.Line}] = true
			}
		}
	}
	return lines
}

func standsAlone(pass *analysis.Pass, file *ast.File, c *ast.Comment) bool {
	f := pass.Fset.File(c.Pos())
	start, alone := f.LineStart(f.PositionFor(c.Pos(), false).Line), true
	ast.Inspect(file, func(n ast.Node) bool {
		if n != nil && (start <= n.Pos() && n.Pos() < c.Pos() || start < n.End() && n.End() <= c.Pos()) {
			alone = false
		}
		return alone
	})
	return alone
}
