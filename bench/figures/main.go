// Figures measures every figure of docs/performance.md and the README, writes their
// tables, and draws their charts. It takes about an hour, and wants the machine to itself.
//
//	go run ./figures -data DIR [-keep DIR]
//
// A table stands in a page between the lines "<!-- figures: NAME -->" and "<!-- end -->".
// Nothing else in the pages is changed, and neither is written unless every command succeeds.
//
// It needs Linux, bash, and the packages that .ci/run installs.
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
)

// root is the repository, seen from the folder bench.
const root = ".."

var pages = []page{{path: "docs/performance.md", showsCommands: true}, {path: "README.md"}}

func main() {
	log.SetFlags(0)
	data := flag.String("data", "", "the `folder` whose subfolders traces and requests hold the recordings that docs/performance.md names")
	keep := flag.String("keep", "", "keep each command's output in this `folder`, and run only the commands that have none there")
	flag.Parse()
	if flag.NArg() != 0 || *data == "" {
		flag.Usage()
		os.Exit(2)
	}
	if err := run(*data, *keep); err != nil {
		log.Fatal(err)
	}
}

func run(data, keep string) (err error) {
	for _, folder := range []string{filepath.Join(root, "bench"), filepath.Join(data, "traces"), filepath.Join(data, "requests")} {
		if _, err := os.Stat(folder); err != nil {
			return fmt.Errorf("run this in the folder bench, with -data naming the recordings: %w", err)
		}
	}
	if keep == "" {
		if keep, err = os.MkdirTemp("", "figures"); err != nil {
			return err
		}
		defer os.RemoveAll(keep)
	}
	r, err := newRunner(root, data, keep)
	if err != nil {
		return err
	}
	return writePages(root, pages, allTables(), r.output)
}

func allTables() []table {
	return slices.Concat([]table{machineTable}, collectorTables, serviceTables, libraryTables, mallocTables, toolTables)
}

// writePages measures what the pages' tables need, and then rewrites the pages.
func writePages(root string, pages []page, tables []table, outputOf func(command) ([]byte, error)) error {
	// The first pass measures. The second finds the outputs kept, and so loses no edit that was made to a page meanwhile.
	for _, p := range pages {
		if _, err := p.render(root, tables, outputOf); err != nil {
			return err
		}
	}
	var failures error
	for _, p := range pages {
		text, err := p.render(root, tables, outputOf)
		if err == nil {
			err = os.WriteFile(filepath.Join(root, p.path), []byte(text), 0o644)
		}
		failures = errors.Join(failures, err)
	}
	return failures
}
