package heapvet

import (
	"go/ast"
	"go/types"
	"maps"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"
)

// describedBySignature lists the functions of gc and container that need no role: they pass no
// safepoint inside Do, move no element's memory, keep no Go pointer, and call nothing with a mutator.
var describedBySignature = byRole(map[role]string{ordinary: `
	gc.{BytesSize,Collectors,Load,NamedRoot,New,NewBytes,NewHandle,NewRoot,Open,OpenTrusted,Register,RegisterArray}
	gc.{Barrier,Collector,RememberedSet}.{MarshalText,String,UnmarshalText} gc.Collector.Capabilities gc.Histogram.{Bound,Percentile}
	gc.Heap.{Close,Collect,Define,Inspect,Klass,Save,SaveTo,Stats,Verify}
	gc.Mutator.{Hash,Heap,KlassOf,Len,OpenScope,Store,StoreValue} gc.Scope.Close gc.Root.Release
	gc.{Type,ArrayType}.{Klass,New,Size} gc.ArrayType.{Clear,Copy} gc.Array.Len gc.Klass.{Layout,Name,New,NewArray,Size}
	gc.{Field,Weak,ValueField,Root,Handle,Ephemeron}.Set gc.Ephemeron.Get gc.Field.{CompareAndSwap,Store}
	gc.RootVisitor.{Ref,Value,Values,Words}
	container.Box.{Cost,Get,GetInto,Set} container.String.{Bytes,Equal,Get,Len,Set,Share} container.Cursor.Done
	container.Map.{Cost,Delete,Get,GetBytes,Len} container.OrderedMap.{All,Ascend,Backward,Cost,Descend,Get,Len}
	container.Vec.{All,At,Cost,Delete,Len,Reverse,Slice,Swap,Truncate}`})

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
	for _, name := range slices.AppendSeq(slices.Collect(maps.Keys(roles)), maps.Keys(describedBySignature)) {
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
	for name, fn := range declared {
		parts := strings.Split(name, ".")
		if !fn.Exported() || !ast.IsExported(parts[1]) || parts[0] != "gc" && parts[0] != "container" {
			continue
		}
		if _, listed := describedBySignature[name]; listed == (roles[name] != ordinary) {
			t.Errorf("%s must either have a role in known.go or be listed in describedBySignature", name)
		}
		if !slices.ContainsFunc(parameterTypes(fn.Signature()), isMutator) {
			continue
		}
		// RunFinalizers is a safepoint by way of the finalizers.
		if known := roles[name] == isSafe || roles[name] == runsParked; known != pauses(name, map[string]bool{}) && fn.Name() != "RunFinalizers" {
			t.Errorf("%s is known as a safepoint: %v; its source says otherwise", name, known)
		}
	}
}
