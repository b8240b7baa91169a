// Heapvet checks Go packages against the safepoint and write barrier rules of package gc.
//
//	heapvet ./...
//	go vet -vettool="$(which heapvet)" ./...
//
// It takes go vet's flags, such as -tags and -json, and exits with 1 if it reports anything.
package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"

	"golang.org/x/tools/go/analysis/unitchecker"

	"github.com/heapkit/heapkit/heapvet"
)

const usage = `usage: heapvet [go vet's flags] [packages]

Heapvet reports references that are used after a safepoint or outside their Do,
stores that skip the write barrier or change a String's bytes, pointers to elements
that have moved or been deleted, mutators that leave their goroutine, and waits
and I/O inside Do.

The comment "//heapvet:ignore reason" silences one line.
`

func main() {
	args := os.Args[1:]
	switch {
	case calledByGoVet(args):
		unitchecker.Main(heapvet.Analyzer)
	case len(args) > 0 && slices.Contains([]string{"help", "-h", "-help", "--help"}, args[0]):
		fmt.Print(usage)
	default:
		os.Exit(runGoVet(args))
	}
}

func calledByGoVet(args []string) bool {
	return len(args) > 0 && (args[0] == "-flags" || strings.HasPrefix(args[0], "-V=") || strings.HasSuffix(args[len(args)-1], ".cfg"))
}

// runGoVet has the go command drive this program. It keeps each package's result in the
// build cache, so that a second run checks only what has changed.
func runGoVet(args []string) (status int) {
	self, err := os.Executable()
	if err == nil {
		vet := exec.Command("go", append([]string{"vet", "-vettool=" + self}, args...)...)
		vet.Stdout, vet.Stderr = os.Stdout, os.Stderr
		err = vet.Run()
	}
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return exit.ExitCode()
	} else if err != nil {
		fmt.Fprintln(os.Stderr, "heapvet:", err)
		return 2
	}
	return 0
}
