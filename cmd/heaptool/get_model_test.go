package main

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

// What encoding/json decodes into, and encodes.
type (
	object = map[string]any
	array  = []any
)

// wantJSON compares two values, except for the order of a map's pairs.
func wantJSON(t *testing.T, got string, want any) {
	t.Helper()
	if got, want := canonical(got), canonical(string(must(json.Marshal(want)))); got != want {
		t.Errorf("got  %.2000s\nwant %.2000s", got, want)
	}
}

func canonical(text string) string {
	decoder, decoded := json.NewDecoder(strings.NewReader(text)), any(nil)
	decoder.UseNumber()
	if err := decoder.Decode(&decoded); err != nil {
		return err.Error()
	}
	var write func(any) string
	write = func(v any) string {
		var members []string
		switch v := v.(type) {
		case object:
			for name, member := range v {
				members = append(members, strconv.Quote(name)+":"+write(member))
			}
			slices.Sort(members)
			return "{" + strings.Join(members, ",") + "}"
		case array:
			for _, element := range v {
				members = append(members, write(element))
			}
			if len(members) > 0 && strings.HasPrefix(members[0], `{"key":`) {
				slices.Sort(members)
			}
			return "[" + strings.Join(members, ",") + "]"
		}
		return fmt.Sprintf("%#v", v)
	}
	return write(decoded)
}

// randomType is a Go type, as source.
type randomType struct {
	source string
	// fill returns statements that give a zero variable a random value, and that value as JSON should have it.
	fill func(variable string) (code string, want any)
}

type typeMaker struct{ *rand.Rand }

func assigned(source string, random func() (expression string, want any)) randomType {
	return randomType{source, func(variable string) (string, any) {
		expression, want := random()
		return variable + " = " + expression + "\n", want
	}}
}

func (g typeMaker) text() string {
	return strings.Repeat([]string{"k", "é", `"`, "\n"}[g.IntN(4)], g.IntN(4)*g.IntN(12)) + strconv.Itoa(g.IntN(1000))
}

func (g typeMaker) number() randomType {
	bits := 8 << g.IntN(4)
	source := []string{"bool", "float32", "float64", fmt.Sprint("int", bits), fmt.Sprint("uint", bits)}[g.IntN(5)]
	return assigned(source, func() (string, any) {
		want := map[byte]any{
			'b': g.IntN(2) == 0, 'f': float64(g.IntN(4000)-2000) / 8, 'i': int64(g.Uint64()) >> (64 - bits), 'u': g.Uint64() >> (64 - bits),
		}[source[0]]
		return fmt.Sprint(want), want
	})
}

func (g typeMaker) string() randomType {
	return assigned("string", func() (string, any) { text := g.text(); return strconv.Quote(text), text })
}

func (g typeMaker) structOf(part func() randomType) randomType {
	fields, source := make([]randomType, 1+g.IntN(3)), "struct{"
	for i := range fields {
		fields[i] = part()
		source += fmt.Sprintf("F%d %s;", len(fields)-i, fields[i].source) // not in the order of their names
	}
	return randomType{source + "}", func(variable string) (code string, _ any) {
		want := object{}
		for i, f := range fields {
			name := fmt.Sprint("F", len(fields)-i)
			more, value := f.fill(variable + "." + name)
			code, want[name] = code+more, value
		}
		return code, want
	}}
}

// sequence is given the format of a statement that makes v point to element %[2]d of variable %[1]s.
func (g typeMaker) sequence(source string, element randomType, length func() int, place string) randomType {
	return randomType{source, func(variable string) (code string, _ any) {
		want := array{}
		for i := range length() {
			more, value := element.fill("(*v)")
			code, want = code+"{"+fmt.Sprintf(place+"; _ = %[2]d\n", variable, i)+more+"}\n", append(want, value)
		}
		return code, want
	}}
}

func (g typeMaker) arrayOf(element randomType) randomType {
	n := 1 + g.IntN(3)
	return g.sequence(fmt.Sprintf("[%d]%s", n, element.source), element, func() int { return n }, "v := &%[1]s[%[2]d]")
}

// mapOf is given the format of a statement that stores the value %[2]s at the key k of the map that to points to.
func (g typeMaker) mapOf(source string, key, value randomType, store string) randomType {
	return randomType{source, func(variable string) (code string, _ any) {
		byText, pairs, seen := object{}, array{}, map[string]bool{}
		for range 1 + g.IntN(4) {
			keyCode, k := key.fill("k")
			if valueCode, v := value.fill("(*v)"); !seen[keyCode] {
				code += fmt.Sprintf("{to := &%s; var k %s\n%s%s}\n", variable, key.source, keyCode, fmt.Sprintf(store, value.source, valueCode))
				seen[keyCode], byText[fmt.Sprint(k)], pairs = true, v, append(pairs, object{"key": k, "value": v})
			}
		}
		if key.source == "string" {
			return code, byText
		}
		return code, pairs
	}}
}

func (g typeMaker) key() randomType {
	simple := func() randomType { return []func() randomType{g.number, g.string}[g.IntN(2)]() }
	return []func() randomType{simple, simple, func() randomType { return g.structOf(simple) }}[g.IntN(3)]()
}

// orNil is given the format of a statement that makes variable %[1]s lead to a new target, and v point to that.
func (g typeMaker) orNil(source string, target randomType, create string) randomType {
	return randomType{source, func(variable string) (string, any) {
		if g.IntN(4) == 0 {
			return "_ = &" + variable + "\n", nil
		}
		code, want := target.fill("(*v)")
		return "{" + fmt.Sprintf(create, variable, target.source) + "\n" + code + "}\n", want
	}}
}

// boxed returns a type that a Box can hold.
func (g typeMaker) boxed(depth int) randomType {
	part := func() randomType { return g.boxed(depth - 1) }
	switch g.IntN(5 + 5*min(depth, 1)) {
	case 0:
		return g.number()
	case 1:
		return g.string()
	case 2:
		return assigned("[]byte", func() (string, any) { text := g.text(); return fmt.Sprintf("[]byte(%q)", text), []byte(text) })
	case 3:
		return assigned("time.Time", func() (string, any) {
			n := g.Int64()
			return fmt.Sprintf("time.Unix(0, %d).UTC()", n), time.Unix(0, n).UTC()
		})
	case 4:
		return assigned("any", func() (string, any) {
			want := array{nil, g.text(), object{"a": 1.5, "b": true}}
			return fmt.Sprintf("%#v", want), want
		})
	case 5:
		return g.structOf(part)
	case 6:
		return g.arrayOf(part())
	case 7:
		e := g.structOf(part)
		return g.sequence("[]"+e.source, e, func() int { return 1 + g.IntN(3) }, "to := &%[1]s; *to = append(*to, "+e.source+"{}); v := &(*to)[%[2]d]")
	case 8:
		target := part()
		return g.orNil("*"+target.source, target, "to := &%[1]s; v := new(%[2]s); *to = v")
	}
	k, v := g.key(), part()
	source := "map[" + k.source + "]" + v.source
	return g.mapOf(source, k, v, "if *to == nil { *to = "+source+"{} }; v := new(%[1]s)\n%[2]s(*to)[k] = *v")
}

// inHeap returns a type that gc.Register accepts.
func (g typeMaker) inHeap(depth int) randomType {
	part := func() randomType { return g.inHeap(depth - 1) }
	set := func(source string, value randomType) randomType {
		return randomType{source, func(variable string) (string, any) {
			code, want := value.fill("(*v)")
			return fmt.Sprintf("{to := &%s; v := new(%s)\n%sto.Set(m, *v)}\n", variable, value.source, code), want
		}}
	}
	const store = "to.Store(m, k, func(v *%[1]s) {\n%[2]s})"
	switch g.IntN(3 + 6*min(depth, 1)) {
	case 0:
		return g.number()
	case 1:
		return set("container.String", g.string())
	case 2:
		value := g.boxed(2)
		return set("container.Box["+value.source+"]", value)
	case 3:
		return g.structOf(part)
	case 4:
		return g.arrayOf(part())
	case 5:
		e := part()
		return g.sequence("container.Vec["+e.source+"]", e, func() int { return 1 + g.IntN(3) }, "v := %[1]s.Push(m)")
	case 6:
		target := g.structOf(part)
		return g.orNil("gc.Field["+target.source+"]", target, "p := must(gc.Register[%[2]s](heap)).New(m); %[1]s.Set(m, p); v := p.In(m)")
	case 7:
		k, v := g.key(), part()
		return g.mapOf("container.Map["+k.source+","+v.source+"]", k, v, store)
	}
	k, v := g.number(), part()
	if k.source == "bool" || g.IntN(2) == 0 {
		k = g.string()
	}
	return g.mapOf("container.OrderedMap["+k.source+","+v.source+"]", k, v, store)
}

const randomProgram = `package main
import ("os"; "time"; "github.com/heapkit/heapkit/container"; "github.com/heapkit/heapkit/gc")
var _, _ = time.Second, container.String{}
func must[T any](v T, err error) T { if err != nil { panic(err) }; return v }
func main() {
	heap := must(gc.New(gc.Options{}))
	must(0, heap.Do(func(m *gc.Mutator) error { %s; return nil }))
	must(0, heap.Verify())
	must(0, heap.Save(os.Args[1]))
}`

// A type with containers in it cannot be made at run time, so this writes a program.
func TestGetGivesWhatAProgramStoredInRandomTypes(t *testing.T) {
	if _, err := exec.LookPath("go"); err != nil || testing.Short() {
		t.Skip("needs the go command")
	}
	g, wanted := typeMaker{rand.New(rand.NewPCG(1, 1))}, map[string]any{}
	var statements strings.Builder
	for i := range 30 {
		name, root := fmt.Sprint("root", i), g.structOf(func() randomType { return g.inHeap(2) })
		code, want := root.fill("(*v)")
		wanted[name] = want
		fmt.Fprintf(&statements, "func() { type %[1]s %[2]s; p := must(gc.Register[%[1]s](heap)).New(m); must(gc.NamedRoot[%[1]s](m, %[1]q)).Set(m, p); v := p.In(m)\n%[3]s}()\n", name, root.source, code)
	}
	source := storeBytes(t, filepath.Join(t.TempDir(), "main.go"), fmt.Appendf(nil, randomProgram, &statements))
	file := filepath.Join(t.TempDir(), "random.heap")
	// Inlining would add half to the time that the program takes to compile.
	if out, err := exec.Command("go", "run", "-gcflags=-l", source, file).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	for name, want := range wanted {
		wantJSON(t, succeed(t, "get", file, name, "--json"), want)
	}
}
