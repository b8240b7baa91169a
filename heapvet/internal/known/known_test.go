package known

import (
	"go/ast"
	"go/types"
	"maps"
	"slices"
	"testing"

	"golang.org/x/tools/go/packages"

	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// describedBySignature lists the functions of gc and container that need no role: they pass no
// safepoint inside Do, move no element's memory, keep no Go pointer, and call nothing with a mutator.
var describedBySignature = slices.Concat(
	funcs(GC, "BytesSize", "Collectors", "Load", "NamedRoot", "New", "NewBytes", "NewHandle", "NewRoot", "Open", "OpenTrusted", "Register", "RegisterArray"),
	funcs(GC, "Convert", "ConvertField", "Drop", "DropUnknown"),
	funcs(Container, "RegisterEncoder"),
	methods(GC, "Barrier", "MarshalText", "String", "UnmarshalText"),
	methods(GC, "Collector", "MarshalText", "String", "UnmarshalText", "Capabilities"),
	methods(GC, "RememberedSet", "MarshalText", "String", "UnmarshalText"),
	methods(GC, "Histogram", "Bound", "Percentile"),
	Heap.methods("Close", "Collect", "Define", "Inspect", "Klass", "Save", "SaveTo", "Stats", "Verify"),
	Mutator.methods("Hash", "Heap", "KlassOf", "Len", "OpenScope", "Store", "StoreValue"),
	methods(GC, "Scope", "Close"),
	methods(GC, "Root", "Release", "Set"),
	methods(GC, "Type", "Klass", "New", "Size"),
	methods(GC, "ArrayType", "Klass", "New", "Size", "Clear", "Copy"),
	methods(GC, "Klass", "Layout", "Name", "New", "NewArray", "Size"),
	methods(GC, "Ephemeron", "Get", "Set"),
	Array.methods("Len"), Weak.methods("Set"), ValueField.methods("Set"), Handle.methods("Set"),
	Field.methods("Set", "CompareAndSwap", "Store"),
	RootVisitor.methods("Ref", "Value", "Values", "Words"),
	methods(Container, "Box", "Cost", "Get", "GetInto", "Set"),
	methods(Container, "String", "Equal", "Get", "Len", "Set", "Share"),
	methods(Container, "Cursor", "Done"),
	Map.methods("Cost", "Get", "GetBytes", "Len"),
	OrderedMap.methods("All", "Ascend", "Backward", "Cost", "Descend", "Get", "Len"),
	Vec.methods("All", "At", "Cost", "Len", "Reverse", "Slice", "SortFunc", "Swap", "View"),
)

// The table of known functions is held against the library's source, so that a new or
// renamed method cannot be left out of it.
func TestTheKnownFunctionsAreTheLibrarys(t *testing.T) {
	if testing.Short() {
		t.Skip("runs the go command")
	}
	library, err := packages.Load(&packages.Config{Dir: "../../..", Mode: packages.LoadSyntax}, "./gc", "./gc/stackmap", "./container", "./layout")
	if err != nil || packages.PrintErrors(library) > 0 {
		t.Fatal("the library does not load: ", err)
	}
	declared, mentions := map[Func]*types.Func{}, map[Func][]Func{}
	for _, pkg := range library {
		for _, file := range pkg.Syntax {
			for _, decl := range file.Decls {
				if decl, ok := decl.(*ast.FuncDecl); ok {
					fn := pkg.TypesInfo.Defs[decl.Name].(*types.Func)
					declared[FuncOf(fn)] = fn
					for n := range ast.Preorder(decl) {
						name, _ := n.(*ast.Ident)
						if callee, ok := pkg.TypesInfo.Uses[name].(*types.Func); ok {
							mentions[FuncOf(fn)] = append(mentions[FuncOf(fn)], FuncOf(callee))
						}
					}
				}
			}
		}
	}
	for _, f := range slices.AppendSeq(slices.Clone(describedBySignature), maps.Keys(roles)) {
		if f.Receiver.Package.IsModelled() && declared[f] == nil {
			t.Errorf("the library has no %v", f)
		}
	}

	yields := methods(GC+"/internal/safepoint", "World", "Yield", "Lead", "Park")
	var pauses func(f Func, seen map[Func]bool) bool
	pauses = func(f Func, seen map[Func]bool) bool {
		seen[f] = true
		return slices.Contains(yields, f) || slices.ContainsFunc(mentions[f], func(callee Func) bool { return !seen[callee] && pauses(callee, seen) })
	}
	for f, fn := range declared {
		if !fn.Exported() || f.Receiver.Name != "" && !ast.IsExported(f.Receiver.Name) || f.Receiver.Package != GC && f.Receiver.Package != Container {
			continue
		}
		if slices.Contains(describedBySignature, f) == (f.Role() != Ordinary) {
			t.Errorf("%s must either have a role in roles.go or be listed in describedBySignature", Title(fn))
		}
		if !slices.ContainsFunc(ssaquery.ParameterTypes(fn.Signature()), func(t types.Type) bool { return BaseOf(t) == Mutator }) {
			continue
		}
		// RunFinalizers is a safepoint by way of the finalizers.
		if listed := f.Role() == Safepoint || f.Role() == RunsParked; listed != pauses(f, map[Func]bool{}) && fn.Name() != "RunFinalizers" {
			t.Errorf("%s is known as a safepoint: %v; its source says otherwise", Title(fn), listed)
		}
	}
}
