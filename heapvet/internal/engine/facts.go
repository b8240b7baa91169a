package engine

import (
	"go/token"
	"go/types"
	"path/filepath"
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

// packageFact marks a package that was checked. Only a direct importer is given it, so it
// repeats what the package's own imports had to say.
type packageFact struct {
	Scanned   []access.Key // what root scanners report
	UsesHeap  bool         // it imports gc, directly or not
	Reliances []reliance
	Breaches  []breach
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
	return isOwnModule(pass)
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

// inherit adds the reliances and breaches of the package's imports to fact, each once.
func (p *program) inherit(fact *packageFact) {
	reliances, breaches := map[reliance]int{}, map[breach]bool{}
	for _, imported := range p.pass.Pkg.Imports() {
		var theirs packageFact
		p.pass.ImportPackageFact(imported, &theirs)
		for _, r := range theirs.Reliances {
			reported := r.Reported
			r.Reported = false
			if _, listed := reliances[r]; !listed {
				reliances[r], fact.Reliances = len(fact.Reliances), append(fact.Reliances, r)
			}
			if reported {
				fact.Reliances[reliances[r]].Reported = true
			}
		}
		for _, b := range theirs.Breaches {
			if !breaches[b] {
				breaches[b], fact.Breaches = true, append(fact.Breaches, b)
			}
		}
	}
}

// isRead reports whether the source of pkg is checked, as that of a dependency is not.
func (p *program) isRead(pkg *types.Package) bool {
	if pkg == nil || known.PackageOf(pkg).IsLibrary() {
		return false
	}
	inModule := isOwnModule(p.pass) && strings.HasPrefix(pkg.Path()+"/", p.pass.Module.Path+"/")
	return pkg == p.pass.Pkg || inModule || p.pass.ImportPackageFact(pkg, new(packageFact))
}

// isOwnModule reports whether a package is in the main module, or in one that a workspace or a
// replace directive takes from a directory of the user's.
func isOwnModule(pass *analysis.Pass) bool {
	m := pass.Module
	if m == nil || m.Path == "" || m.Path == "std" || m.Path == "cmd" || len(pass.Files) == 0 {
		return false
	}
	// Go 1.26 does not say what is replaced. A module that was downloaded has its version in its directory's name.
	file := filepath.ToSlash(pass.Fset.Position(pass.Files[0].Package).Filename)
	return m.Version == "" || !strings.Contains(file, "@v") && !strings.Contains(file, "/vendor/")
}
