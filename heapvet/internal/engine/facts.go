package engine

import (
	"go/token"
	"strings"

	"golang.org/x/tools/go/analysis"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/known"
)

// Facts returns the types of fact that Check exports, for its analyzer to declare.
func Facts() []analysis.Fact { return []analysis.Fact{new(functionFact), new(packageFact)} }

// functionFact is an exported function's summary, and then those of the functions that it
// hands out, such as the closure of an iterator.
type functionFact struct{ Summaries []*summary }

// packageFact marks a package that was checked, and lists what root scanners report.
type packageFact struct {
	Scanned  []access.Key
	UsesHeap bool // it imports gc, directly or not
}

func (*functionFact) AFact() {}

func (*packageFact) AFact() {}

// concerns reports whether a package uses the heap, or is the user's own and so may be
// handed pointers into it.
func concerns(pass *analysis.Pass) bool {
	if known.PackageOf(pass.Pkg).IsLibrary() {
		return false
	}
	for _, imported := range pass.Pkg.Imports() {
		if known.PackageOf(imported).IsModelled() || pass.ImportPackageFact(imported, new(packageFact)) {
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
			if known.PackageOf(imported).IsModelled() && known.PackageOf(imported) != known.Layout || pass.ImportPackageFact(imported, &fact) && fact.UsesHeap {
				own, tests = own || !inTest(pass, file.Pos()), true
			}
		}
	}
	return own, tests
}

func inTest(pass *analysis.Pass, pos token.Pos) bool {
	return strings.HasSuffix(pass.Fset.Position(pos).Filename, "_test.go")
}
