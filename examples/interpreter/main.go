// Interpreter runs bytecode whose values all live in a collected heap, under a
// hard budget. It runs each script in turn in one heap, and goes on after one fails.
//
//	cd examples/interpreter
//	go run . -budget 4 scripts/tour.txt scripts/hog.txt scripts/queens.txt
//
// The language has integers, strings, lists, closures and nil: scripts/tour.txt shows
// all of it. To read the program, begin with bytecode.go, which derives the stack
// maps, and machine.go, which walks the stack with them.
package main

import (
	"errors"
	"flag"
	"io"
	"log"
	"os"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

func main() {
	var options gc.Options
	budget := flag.Int("budget", 16, "the heap's limit, in MiB")
	flag.TextVar(&options.Collector, "collector", gc.Generational, "generational, sweep, compact, copy, concurrent or refcount")
	flag.BoolVar(&options.Stress, "stress", false, "collect at every safepoint")
	flag.Parse()
	log.SetFlags(0)
	if flag.NArg() == 0 || *budget < 1 {
		log.Fatal("usage: interpreter [-budget MIB] [-collector NAME] [-stress] SCRIPT...")
	}
	options.MaxSize = layout.Size(*budget) << 20
	if err := runFiles(os.Stdout, options, flag.Args()); err != nil {
		log.Fatal(err)
	}
}

// runFiles returns the errors of all the scripts that failed.
func runFiles(out io.Writer, options gc.Options, paths []string) error {
	heap, err := gc.New(options)
	if err != nil {
		return err
	}
	var errs []error
	for _, path := range paths {
		source, err := os.ReadFile(path)
		if err == nil {
			err = runScript(out, heap, path, string(source))
		}
		errs = append(errs, err)
	}
	return errors.Join(append(errs, heap.Close())...)
}

// runScript leaves nothing but garbage in the heap, however the script ends.
func runScript(out io.Writer, heap *gc.Heap, name, source string) error {
	p, err := compile(name, source)
	if err != nil {
		return err
	}
	t, err := registerTypes(heap)
	if err != nil {
		return err
	}
	return heap.Do(func(m *gc.Mutator) error {
		vm := &machine{program: p, types: t, m: m, out: out}
		return vm.run()
	})
}
