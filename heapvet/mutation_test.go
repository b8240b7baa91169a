package heapvet_test

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"regexp"
	"slices"
	"testing"

	"golang.org/x/tools/go/analysis"
	"golang.org/x/tools/go/analysis/checker"
	"golang.org/x/tools/go/packages"

	"github.com/heapkit/heapkit/heapvet"
)

// The examples are clean, and each is reported once any re-fetch is taken out of it. The
// re-fetches are found from the syntax, so that the analyzer has no say in what it is asked.
func TestRemovingAnyRefetchFromTheExamples(t *testing.T) {
	if testing.Short() {
		t.Skip("runs the go command")
	}
	config := &packages.Config{Dir: "..", Mode: packages.LoadSyntax}
	examples, err := packages.Load(config, "./examples/...", "./cmd/internal/workload")
	if err != nil || packages.PrintErrors(examples) > 0 {
		t.Fatal("the examples do not load: ", err)
	}
	total := 0
	for _, pkg := range examples {
		if reports := check(t, pkg, mutation{}); len(reports) > 0 {
			t.Errorf("%s is not clean: %v", pkg, reports)
		}
		for _, m := range mutations(t, pkg) {
			total++
			if len(check(t, pkg, m)) == 0 {
				t.Errorf("not reported: %s", m.what)
			}
		}
	}
	t.Logf("%d re-fetches", total)
	if total < 10 {
		t.Errorf("only %d re-fetches were found", total)
	}
}

// mutation is a new text for one file.
type mutation struct{ what, file, text string }

var (
	safepoints = regexp.MustCompile(`gc\.Mutator\)\.(Safepoint|Reserve|Blocking|Collect)$`)
	fetches    = regexp.MustCompile(`gc\.(Root|Handle)\[.*\]\)\.Get$|interpreter\.machine\)\.(value|slot)$`)
)

type mutator struct {
	*packages.Package
	polling map[string]bool // the package's functions that pass a safepoint
}

func (m mutator) callee(n ast.Node) string {
	if call, ok := n.(*ast.CallExpr); ok {
		name, _ := call.Fun.(*ast.Ident)
		if selector, ok := call.Fun.(*ast.SelectorExpr); ok {
			name = selector.Sel
		}
		if fn, ok := m.TypesInfo.Uses[name].(*types.Func); ok {
			return fn.FullName()
		}
	}
	return ""
}

// polls reports whether n passes a safepoint. With goesOn, one in a return statement does not count.
func (m mutator) polls(n ast.Node, goesOn bool) (found bool) {
	ast.Inspect(n, func(n ast.Node) bool {
		_, returns := n.(*ast.ReturnStmt)
		found = found || safepoints.MatchString(m.callee(n)) || m.polling[m.callee(n)]
		return !returns || !goesOn
	})
	return found
}

// fetchesIn lists the expressions that read a reference from a root, a handle or the interpreter's stack.
func (m mutator) fetchesIn(statement ast.Stmt) (list []ast.Expr) {
	var assigned []ast.Expr
	for n := range ast.Preorder(statement) {
		switch n := n.(type) {
		case *ast.AssignStmt:
			assigned = append(assigned, n.Lhs...)
		case *ast.StarExpr:
			if fetches.MatchString(m.callee(n.X)) && !slices.Contains(assigned, ast.Expr(n)) {
				list = append(list, n)
			}
		case *ast.CallExpr:
			if _, address := m.TypesInfo.TypeOf(n).(*types.Pointer); !address && fetches.MatchString(m.callee(n)) {
				list = append(list, n)
			}
		}
	}
	return list
}

// canMove reports whether the variables of e are declared before a position.
func (m mutator) canMove(e ast.Expr, to token.Pos) bool {
	for n := range ast.Preorder(e) {
		name, _ := n.(*ast.Ident)
		if v, ok := m.TypesInfo.Uses[name].(*types.Var); ok && !v.IsField() && v.Parent() != m.Types.Scope() && v.Pos() > to {
			return false
		}
	}
	return true
}

// mutations moves each fetch to before the safepoint that precedes it. If the fetch is
// assigned to a variable that exists already, it also deletes that statement.
func mutations(t *testing.T, pkg *packages.Package) (list []mutation) {
	m := mutator{pkg, map[string]bool{}}
	for known := -1; known != len(m.polling); {
		known = len(m.polling)
		for _, file := range pkg.Syntax {
			for _, decl := range file.Decls {
				if fn, ok := decl.(*ast.FuncDecl); ok && m.polls(fn, false) {
					m.polling[pkg.TypesInfo.Defs[fn.Name].(*types.Func).FullName()] = true
				}
			}
		}
	}
	for _, file := range pkg.Syntax {
		in := pkg.Fset.File(file.Pos())
		source, err := os.ReadFile(in.Name())
		if err != nil {
			t.Fatal(err)
		}
		text := func(from, to token.Pos) string { return string(source[in.Offset(from):in.Offset(to)]) }
		add := func(how string, n ast.Node, edited string) {
			what := fmt.Sprintf("%s: %s %s", pkg.Fset.Position(n.Pos()), how, text(n.Pos(), n.End()))
			list = append(list, mutation{what, in.Name(), edited + text(n.End(), file.FileEnd)})
		}
		for safepoint, later := range m.afterSafepoints(file) {
			for _, e := range m.fetchesIn(later) {
				if at := safepoint.Pos(); m.canMove(e, at) {
					add("hoist", e, text(file.FileStart, at)+"early := "+text(e.Pos(), e.End())+"; "+text(at, e.Pos())+"early")
				}
				if assign, ok := later.(*ast.AssignStmt); ok && assign.Tok == token.ASSIGN && isVariable(assign.Lhs[0]) {
					add("delete", later, text(file.FileStart, later.Pos()))
				}
			}
		}
	}
	return list
}

func isVariable(e ast.Expr) bool {
	_, ok := e.(*ast.Ident)
	return ok
}

// afterSafepoints yields each statement with the latest before it, in its block, that passes a safepoint.
func (m mutator) afterSafepoints(file *ast.File) func(func(safepoint, later ast.Stmt) bool) {
	return func(yield func(safepoint, later ast.Stmt) bool) {
		for n := range ast.Preorder(file) {
			var statements []ast.Stmt
			switch n := n.(type) {
			case *ast.BlockStmt:
				statements = n.List
			case *ast.CaseClause:
				statements = n.Body
			}
			var safepoint ast.Stmt
			for _, s := range statements {
				if _, isCase := s.(*ast.CaseClause); isCase {
					break
				}
				if safepoint != nil && !yield(safepoint, s) {
					return
				}
				if m.polls(s, true) {
					safepoint = s
				}
			}
		}
	}
}

type importer map[string]*packages.Package

func (i importer) Import(path string) (*types.Package, error) { return i[path].Types, nil }

// check returns the reports on a mutated package.
func check(t *testing.T, original *packages.Package, m mutation) []analysis.Diagnostic {
	t.Helper()
	pkg := new(*original)
	pkg.Syntax, pkg.Imports = nil, nil // the examples need no facts
	for _, file := range original.Syntax {
		if pkg.Fset.File(file.Pos()).Name() == m.file {
			var err error
			file, err = parser.ParseFile(pkg.Fset, m.file, m.text, parser.ParseComments)
			if err != nil {
				t.Fatalf("%s: %v", m.what, err)
			}
		}
		pkg.Syntax = append(pkg.Syntax, file)
	}
	pkg.TypesInfo = &types.Info{
		Types: map[ast.Expr]types.TypeAndValue{}, Defs: map[*ast.Ident]types.Object{}, Uses: map[*ast.Ident]types.Object{},
		Implicits: map[ast.Node]types.Object{}, Instances: map[*ast.Ident]types.Instance{}, Scopes: map[ast.Node]*types.Scope{},
		Selections: map[*ast.SelectorExpr]*types.Selection{}, FileVersions: map[*ast.File]string{},
	}
	config := types.Config{Importer: importer(original.Imports), GoVersion: original.Types.GoVersion()}
	var err error
	pkg.Types, err = config.Check(pkg.PkgPath, pkg.Fset, pkg.Syntax, pkg.TypesInfo)
	if err != nil {
		t.Fatalf("%s: %v", m.what, err)
	}
	graph, err := checker.Analyze([]*analysis.Analyzer{heapvet.Analyzer}, []*packages.Package{pkg}, nil)
	if err != nil || graph.Roots[0].Err != nil {
		t.Fatalf("%s: %v, %v", m.what, err, graph)
	}
	return graph.Roots[0].Diagnostics
}
