// Package known holds all that heapvet knows of types and functions by name. The rest follows
// from signatures: a function of the library uses its arguments, and returns fresh references
// or pointers into its receiver's storage.
//
// To teach heapvet a function that waits, keeps an argument or the like, add it to the
// table in roles.go.
package known

import (
	"go/types"
	"slices"
	"strings"
)

// Package is an import path.
type Package string

// Module begins the import path of each of heapkit's packages.
const Module = "github.com/heapkit/heapkit/"

// The packages whose signatures speak of the collected heap.
const (
	GC        Package = Module + "gc"
	Stackmap  Package = Module + "gc/stackmap"
	Container Package = Module + "container"
	Layout    Package = Module + "layout"
)

// PackageOf returns the import path of pkg, which is nil for what the language declares.
func PackageOf(pkg *types.Package) Package {
	if pkg == nil {
		return ""
	}
	return Package(pkg.Path())
}

// IsModelled reports whether p's signatures speak of the collected heap.
func (p Package) IsModelled() bool { return p == GC || p == Stackmap || p == Container || p == Layout }

// IsStandard reports whether p looks like a part of the standard library: its path has no dot.
func (p Package) IsStandard() bool { return !strings.Contains(string(p), ".") }

var libraryDirectories = []string{"alloc", "container", "freelist", "gc", "internal", "layout", "snapshot", "walker"}

// IsLibrary reports whether p is a part of heapkit's implementation, which the rules do not bind.
func (p Package) IsLibrary() bool {
	rest, ours := strings.CutPrefix(string(p), Module)
	first, _, _ := strings.Cut(rest, "/")
	return ours && slices.Contains(libraryDirectories, first) && !strings.HasSuffix(rest, "_test") && !strings.Contains(rest, "testdata")
}

// Type identifies a declared type, whatever its type arguments.
type Type struct {
	Package Package
	Name    string
}

// The library's types that the engine asks for.
var (
	Array       = Type{GC, "Array"}
	Field       = Type{GC, "Field"}
	Handle      = Type{GC, "Handle"}
	Heap        = Type{GC, "Heap"}
	Mutator     = Type{GC, "Mutator"}
	Options     = Type{GC, "Options"}
	Pin         = Type{GC, "Pin"}
	Ptr         = Type{GC, "Ptr"}
	RootVisitor = Type{GC, "RootVisitor"}
	ValueField  = Type{GC, "ValueField"}
	Weak        = Type{GC, "Weak"}
	Word        = Type{GC, "Word"}
	Slot        = Type{Stackmap, "Slot"}
	Ref         = Type{Layout, "Ref"}
	Value       = Type{Layout, "Value"}
	Map         = Type{Container, "Map"}
	OrderedMap  = Type{Container, "OrderedMap"}
	Vec         = Type{Container, "Vec"}
)

// TypeOf returns the zero Type if t is not a declared type.
func TypeOf(t types.Type) Type {
	if n, ok := types.Unalias(t).(*types.Named); ok {
		return Type{PackageOf(n.Obj().Pkg()), n.Obj().Name()}
	}
	return Type{}
}

// BaseOf is TypeOf, but looks through a pointer.
func BaseOf(t types.Type) Type {
	if p, ok := types.Unalias(t).(*types.Pointer); ok {
		t = p.Elem()
	}
	return TypeOf(t)
}

// Func identifies a function or a method. The Receiver of a function has a package and no name.
type Func struct {
	Receiver Type
	Name     string
}

// The functions that the engine asks for, beyond their roles.
var (
	New       = Func{Type{GC, "Type"}, "New"}
	In        = Func{Ptr, "In"}
	Push      = Func{Vec, "Push"}
	Errorf    = Func{Type{Package: "fmt"}, "Errorf"}
	ErrorsNew = Func{Type{Package: "errors"}, "New"}
)

// FuncOf returns the zero Func if object is not a function, as for a closure.
func FuncOf(object types.Object) Func {
	fn, ok := object.(*types.Func)
	if !ok {
		return Func{}
	}
	receiver := Type{Package: PackageOf(fn.Pkg())}
	if recv := fn.Signature().Recv(); recv != nil {
		receiver.Name = BaseOf(recv.Type()).Name
	}
	return Func{receiver, fn.Name()}
}

// Title returns what a report calls fn: "gc.Ptr.In" or "time.Sleep", say.
func Title(fn *types.Func) string {
	title := fn.Name()
	if receiver := FuncOf(fn).Receiver.Name; receiver != "" {
		title = receiver + "." + title
	}
	if fn.Pkg() != nil {
		title = fn.Pkg().Name() + "." + title
	}
	return title
}

// RunsInsideDo reports whether the heap calls the function in a field of gc.Options from inside Do.
func RunsInsideDo(option *types.Var) bool {
	return option.Name() == "OnCollect" || option.Name() == "OnBudget"
}
