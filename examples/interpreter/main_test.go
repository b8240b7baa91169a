package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/heapkit/heapkit/gc"
)

const (
	tourOutput = `hello, world has 12 bytes
[7, -3, 3, 1, "default", 0, 1]
42
[["compact", fn], "copy", "mark", "mark", "sweep"]
one
two
3
`
	queensOutput = "[2, [0, [3, [1, nil]]]]\n[1, [3, [0, [2, nil]]]]\n"
)

// newHeap makes a small heap that is verified when the test ends.
func newHeap(t *testing.T, options gc.Options) *gc.Heap {
	t.Helper()
	options.MaxSize = 1 << 20
	heap, err := gc.New(options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := errors.Join(heap.Verify(), heap.Close()); err != nil {
			t.Error(err)
		}
	})
	return heap
}

func script(t *testing.T, name string) string {
	t.Helper()
	source, err := os.ReadFile("scripts/" + name + ".txt")
	if err != nil {
		t.Fatal(err)
	}
	return string(source)
}

func expectOutput(t *testing.T, heap *gc.Heap, source, want string) {
	t.Helper()
	var out strings.Builder
	if err := runScript(&out, heap, "test", source); err != nil || out.String() != want {
		t.Errorf("error %v after:\n%swant:\n%s", err, &out, want)
	}
}

func eachCollector(t *testing.T, test func(*testing.T, gc.Collector)) {
	for _, collector := range gc.Collectors() {
		t.Run(collector.String(), func(t *testing.T) { test(t, collector) })
	}
}

func TestSameOutputInEveryHeap(t *testing.T) {
	eachCollector(t, func(t *testing.T, collector gc.Collector) {
		for _, options := range []gc.Options{{}, {Stress: true}, {Debug: true}} {
			options.Collector = collector
			heap := newHeap(t, options)
			expectOutput(t, heap, script(t, "tour"), tourOutput)
			expectOutput(t, heap, script(t, "queens"), queensOutput)
			if n := heap.Stats().Collections; (options.Stress || options.Debug) && n < 100 {
				t.Errorf("only %d collections", n)
			}
		}
	})
}

func TestScriptsShareAHeap(t *testing.T) {
	heap, tour := newHeap(t, gc.Options{Stress: true}), script(t, "tour")
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() { expectOutput(t, heap, tour, tourOutput) })
	}
	group.Wait()
}

func TestHostOutlivesAHog(t *testing.T) {
	hogs := []string{
		script(t, "hog"),
		`let s = "x"; while 1 { s = s + s }`,
		`let l = []; while 1 { push(l, 1) }`,
		`let f = nil; while 1 { let g = f; f = fn() { return g } }`,
	}
	eachCollector(t, func(t *testing.T, collector gc.Collector) {
		heap := newHeap(t, gc.Options{Collector: collector})
		for _, hog := range hogs {
			if err := runScript(io.Discard, heap, "hog", hog); !errors.Is(err, gc.ErrOutOfMemory) {
				t.Errorf("%s: %v", hog, err)
			}
			expectOutput(t, heap, script(t, "tour"), tourOutput)
		}
	})
}

// Forty frames each make a string of 1/32 of the heap. That fits only if a variable
// that is still in scope, but will not be read again, keeps nothing alive.
func TestDeadVariablesAreNotRoots(t *testing.T) {
	const source = `
		fn descend(depth) {
			if depth == 0 { return 0 }
			let big = "x"
			while len(big) < 32768 { big = big + big }
			return %s
		}
		print(descend(40))`
	eachCollector(t, func(t *testing.T, collector gc.Collector) {
		heap := newHeap(t, gc.Options{Collector: collector})
		expectOutput(t, heap, fmt.Sprintf(source, "len(big) + descend(depth - 1)"), "1310720\n")
		if err := runScript(io.Discard, heap, "live", fmt.Sprintf(source, "descend(depth - 1) + len(big)")); !errors.Is(err, gc.ErrOutOfMemory) {
			t.Errorf("with the variables live: %v", err)
		}
	})
}

func TestLanguage(t *testing.T) {
	heap := newHeap(t, gc.Options{Debug: true})
	for _, c := range [][2]string{
		{``, ``},
		{`print(10 - 3 - 2)`, "5\n"},
		{`print([[] == [], "a" == "a", 1 != "1", nil == 0, 2 >= 2, "b" <= "a"])`, "[0, 1, 1, 0, 1, 0]\n"},
		{`let a = "out"; if 1 { let a = a + "in"; print(a) } print(a)`, "outin\nout\n"},
		{`fn f(a) { return fn(b) { return fn() { return a = a + b } } } let g = f("x")("y"); g(); print(g())`, "xyy\n"},
		{`let a = "early"; for x in [1, 2] { print(a); (fn() { a = "late" })() }`, "early\nlate\n"},
		{`let l = [1]; for x in l { if x < 9 { push(l, x * 2) } } print(l)`, "[1, 2, 4, 8, 16]\n"},
		{`fn len(x) { return "mine" } print(len([]))`, "mine\n"},
		{"let a = [1]\n[2]\nprint(a)", "[1]\n"},
	} {
		expectOutput(t, heap, c[0], c[1])
	}
}

func TestErrors(t *testing.T) {
	heap := newHeap(t, gc.Options{})
	for source, want := range map[string]string{
		"\nprint(x)":                      "2: x is not defined",
		"let 1 = 2":                       "1: expected a name, found '1'",
		"if 1 {":                          "1: expected '}', found the end of the script",
		"[1 2]":                           "1: expected ',' or ']', found '2'",
		"1 = 2":                           "1: expected an expression, found '='",
		`"open`:                           "1: literal not terminated",
		`"\777"`:                          `1: the string "\777" has a bad escape`,
		"4611686018427387904":             "1: the integer 4611686018427387904 is too large",
		"len(1, 2)":                       "1: wrong number of arguments: len takes 1, not 2",
		strings.Repeat("(", 999):          "1: nested too deeply",
		strings.Repeat("let a = 1;", 999): "1: a function needs more than 256 slots",

		"fn f(a) {}\nf()":               "2: wrong number of arguments: the function on line 1 takes 1, not 0",
		"fn f() { f() } f()":            "1: stack overflow",
		"nil()":                         "1: cannot call nil",
		`1 + "a"`:                       "1: cannot apply + to an integer and a string",
		"1 % 0":                         "1: division by zero",
		"4294967296 * 4294967296":       "1: integer overflow",
		"4611686018427387903 + 1":       "1: integer overflow",
		"[1][1]":                        "1: index 1 is outside a list of length 1",
		"[1][nil] = 2":                  "1: cannot index a list with nil",
		"for x in 3 {}":                 "1: cannot loop over an integer",
		"len(fn() {})":                  "1: a function has no length",
		"push(1, 2)":                    "1: cannot push onto an integer",
		"let l = []; print(push(l, l))": "1: a list holds itself, or is too deep to show",

		"let l = []; for i in [1, 2, 3, 4, 5, 6, 7] { l = [l, l, l, l, l, l, l, l] } str(l)": "1: a value is too long to show",
	} {
		if err := runScript(io.Discard, heap, "test", source); err == nil || err.Error() != "test:"+want {
			t.Errorf("%.40q: got %v, want %s", source, err, want)
		}
	}
}

func TestRunFilesGoesOnAfterAFailure(t *testing.T) {
	var out strings.Builder
	err := runFiles(&out, gc.Options{MaxSize: 1 << 20}, []string{"scripts/hog.txt", "scripts/none.txt", "scripts/queens.txt"})
	if !errors.Is(err, gc.ErrOutOfMemory) || !errors.Is(err, fs.ErrNotExist) ||
		!strings.HasPrefix(err.Error(), "scripts/hog.txt:3: out of memory") || out.String() != queensOutput {
		t.Errorf("error %v after:\n%s", err, &out)
	}
}
