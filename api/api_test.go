// Package api lists the exported names, flags and JSON fields, so that a change to them is
// seen in review. The promise is narrower than the lists: a program that follows a release's
// user docs keeps working. So an entry may go if those docs did not show it. If they did, users
// must gain by the break, and CHANGELOG.md must have the upgrade step.
//
// The test of heaptool.txt is in cmd/heaptool. After a change, run:
//
//	go test ./api ./cmd/heaptool -run API -update
package api

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/internal/testkit/apilist"

	// With these and their imports, go test compiles the public packages before this test starts.
	// Otherwise it and the go command that the test runs would each compile them at the same time.
	_ "github.com/heapkit/heapkit/alloc"
	_ "github.com/heapkit/heapkit/cache"
	_ "github.com/heapkit/heapkit/container"
	_ "github.com/heapkit/heapkit/freelist"
	_ "github.com/heapkit/heapkit/gc/gchttp"
	_ "github.com/heapkit/heapkit/gc/stackmap"
	_ "github.com/heapkit/heapkit/heapvet"
)

const module = "github.com/heapkit/heapkit/"

func goList(t *testing.T, args ...string) string {
	t.Helper()
	cmd := exec.Command("go", append([]string{"list"}, args...)...)
	cmd.Stderr = os.Stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v", cmd, err)
	}
	return string(out)
}

func TestGoAPI(t *testing.T) {
	if testing.Short() {
		t.Skip("runs the go command")
	}
	public := strings.Fields(goList(t, "-f", `{{if and .GoFiles (ne .Name "main")}}{{.ImportPath}}{{end}}`, "../..."))
	public = slices.DeleteFunc(public, func(path string) bool { return strings.Contains(path, "/internal") })
	exports := map[string]string{}
	for line := range strings.Lines(goList(t, append([]string{"-deps", "-export", "-f", "{{.ImportPath}} {{.Export}}"}, public...)...)) {
		path, file, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " ")
		exports[path] = file
	}
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	var lines []string
	for _, path := range public {
		pkg, err := compiled.Import(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range pkg.Scope().Names() {
			for _, line := range describe(pkg.Scope().Lookup(name)) {
				lines = append(lines, strings.TrimPrefix(path, module)+": "+line)
			}
		}
	}
	apilist.Compare(t, "go.txt", lines)
}

// describe gives a line for each thing about o that a program can depend on.
func describe(o types.Object) (lines []string) {
	if !o.Exported() {
		return nil
	}
	spell := func(t types.Type) string {
		if s, ok := t.(*types.Signature); ok {
			return spellSignature(s, o.Pkg())
		}
		return types.TypeString(t, qualifier(o.Pkg()))
	}
	switch o := o.(type) {
	case *types.Const:
		return []string{fmt.Sprintf("const %s %s = %v", o.Name(), spell(o.Type()), o.Val())}
	case *types.Var:
		return []string{fmt.Sprintf("var %s %s", o.Name(), spell(o.Type()))}
	case *types.Func:
		return []string{"func " + o.Name() + spell(o.Type())}
	}
	if alias, ok := o.Type().(*types.Alias); ok {
		return []string{fmt.Sprintf("type %s = %s", o.Name(), spell(alias.Rhs()))}
	}
	kind, methods := spell(o.Type().Underlying()), types.NewMethodSet(types.NewPointer(o.Type()))
	switch u := o.Type().Underlying().(type) {
	case *types.Interface:
		kind, methods = fmt.Sprintf("interface of %d methods", u.NumMethods()), types.NewMethodSet(u)
	case *types.Struct:
		kind = "struct"
		for i := range u.NumFields() {
			if f := u.Field(i); f.Exported() {
				lines = append(lines, strings.TrimSpace(fmt.Sprintf("field %s.%s %s %s", o.Name(), f.Name(), spell(f.Type()), u.Tag(i))))
			}
		}
	}
	for m := range methods.Methods() {
		if m.Obj().Exported() {
			lines = append(lines, fmt.Sprintf("method %s.%s%s", o.Name(), m.Obj().Name(), spell(m.Type())))
		}
	}
	return append(lines, "type "+spell(o.Type())+" "+kind)
}

func qualifier(own *types.Package) types.Qualifier {
	return func(p *types.Package) string {
		if p == own {
			return ""
		}
		return p.Name()
	}
}

// spellSignature leaves out the names of parameters, which are free to change.
func spellSignature(s *types.Signature, own *types.Package) (text string) {
	for p := range s.TypeParams().TypeParams() {
		text += fmt.Sprintf("[%v %v]", p, p.Constraint())
	}
	unnamed := func(list *types.Tuple) *types.Tuple {
		var vars []*types.Var
		for v := range list.Variables() {
			vars = append(vars, types.NewParam(token.NoPos, nil, "", v.Type()))
		}
		return types.NewTuple(vars...)
	}
	plain := types.NewSignatureType(nil, nil, nil, unnamed(s.Params()), unnamed(s.Results()), s.Variadic())
	return text + strings.TrimPrefix(types.TypeString(plain, qualifier(own)), "func")
}
