package heapvet

import (
	"go/ast"
	"go/types"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"
)

// The table of known functions is held against the library's source, so that a new or
// renamed method cannot be left out of it.
func TestTheKnownFunctionsAreTheLibrarys(t *testing.T) {
	if testing.Short() {
		t.Skip("runs the go command")
	}
	library, err := packages.Load(&packages.Config{Dir: "..", Mode: packages.LoadSyntax}, "./gc", "./gc/stackmap", "./container", "./layout")
	if err != nil || packages.PrintErrors(library) > 0 {
		t.Fatal("the library does not load: ", err)
	}
	declared, mentions := map[string]*types.Func{}, map[string][]string{}
	for _, pkg := range library {
		for _, file := range pkg.Syntax {
			for _, decl := range file.Decls {
				if decl, ok := decl.(*ast.FuncDecl); ok {
					fn := pkg.TypesInfo.Defs[decl.Name].(*types.Func)
					declared[fullName(fn)] = fn
					for n := range ast.Preorder(decl) {
						name, _ := n.(*ast.Ident)
						if callee, ok := pkg.TypesInfo.Uses[name].(*types.Func); ok {
							mentions[fullName(fn)] = append(mentions[fullName(fn)], fullName(callee))
						}
					}
				}
			}
		}
	}
	for name := range roles {
		if pkg, _, _ := strings.Cut(name, "."); modelled[module+pkg] && declared[name] == nil {
			t.Errorf("the library has no %s", name)
		}
	}

	var pauses func(name string, seen map[string]bool) bool
	pauses = func(name string, seen map[string]bool) bool {
		seen[name] = true
		return strings.HasPrefix(name, "safepoint.World.") && slices.Contains([]string{"Yield", "Lead", "Park"}, name[len("safepoint.World."):]) ||
			slices.ContainsFunc(mentions[name], func(callee string) bool { return !seen[callee] && pauses(callee, seen) })
	}
	// These leave every element's memory where it is.
	inPlace := set("All", "Ascend", "At", "Backward", "Cost", "Descend", "Get", "GetBytes", "Scan", "Slice",
		"Map.Delete", "Vec.Delete", "Vec.Truncate", "Vec.Swap", "Vec.Reverse", "Vec.SortFunc", "String", "Box")
	for name, fn := range declared {
		parts := strings.Split(name, ".")
		if !fn.Exported() || !ast.IsExported(parts[1]) || !slices.ContainsFunc(parameterTypes(fn.Signature()), isMutator) {
			continue
		}
		// RunFinalizers is a safepoint by way of the finalizers.
		if known := roles[name] == isSafe || roles[name] == runsParked; known != pauses(name, map[string]bool{}) && fn.Name() != "RunFinalizers" {
			t.Errorf("%s is known as a safepoint: %v; its source says otherwise", name, known)
		}
		if parts[0] == "container" && roles[name] == ordinary && !inPlace[fn.Name()] && !inPlace[parts[1]] && !inPlace[parts[1]+"."+fn.Name()] {
			t.Errorf("it is not known whether %s moves elements", name)
		}
	}
}
