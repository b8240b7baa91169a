// Package heapvet checks a program against the rules of package gc before it runs:
// that nothing which leads into the heap is used after a safepoint, after its Do or after
// its container has grown; that no store skips the write barrier; that a Mutator stays on
// its goroutine; and that nothing waits inside Do.
//
// The command heapvet runs it. Import it to add it to another driver, such as golangci-lint.
package heapvet

import (
	"cmp"
	"go/token"
	"reflect"
	"slices"

	"golang.org/x/tools/go/analysis"

	"github.com/heapkit/heapkit/heapvet/internal/engine"
	"github.com/heapkit/heapkit/heapvet/internal/known"
)

// Analyzer reports breaches of package gc's rules. The comment
//
//	//heapvet:ignore reason
//
// silences its own line, or the next one if it stands alone.
var Analyzer = &analysis.Analyzer{
	Name:     "heapvet",
	Doc:      "check the safepoint and write barrier rules of heapkit's collected heap",
	URL:      "https://pkg.go.dev/" + known.Module + "heapvet",
	Requires: []*analysis.Analyzer{summarizer},
	Run:      report,
}

// summarizer is an analyzer of its own so that the facts are no part of Analyzer's output.
// It does not require buildssa, which would build the whole standard library.
var summarizer = &analysis.Analyzer{
	Name:       "heapvetsummaries",
	Doc:        "summarize what functions do to a collected heap",
	FactTypes:  engine.Facts(),
	ResultType: reflect.TypeFor[[]engine.Report](),
	Run: func(pass *analysis.Pass) (any, error) {
		silent, _ := directives(pass)
		return engine.Check(pass, func(pos token.Pos) bool { return silent[lineAt(pass, pos)] }), nil
	},
}

// report prints each mistake once, at the first of its lines that is not silenced.
func report(pass *analysis.Pass) (any, error) {
	silent, bare := directives(pass)
	for _, c := range bare {
		pass.Reportf(c.Pos(), "%s needs a reason", directive)
	}
	told, taken := map[engine.Mistake]bool{}, map[line]bool{}
	var reports []engine.Report
	for _, f := range pass.ResultOf[summarizer].([]engine.Report) {
		if l := lineAt(pass, f.Pos); !silent[l] {
			if !told[f.Mistake] && !taken[l] {
				reports, taken[l] = append(reports, f), true
			}
			told[f.Mistake] = true
		}
	}
	slices.SortFunc(reports, func(a, b engine.Report) int { return cmp.Compare(a.Pos, b.Pos) })
	for _, f := range reports {
		pass.Report(f.Diagnostic)
	}
	return nil, nil
}
