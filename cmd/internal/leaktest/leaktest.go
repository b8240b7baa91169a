// Package leaktest builds and runs the program in cmd/heaptool/testdata/leaks, for tests and
// benchmarks that capture it.
package leaktest

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/layout"
)

// Build says how to build the program.
type Build struct{ Env, Flags []string }

// Go127 picks that release if it has been downloaded.
var Go127 = []string{"GOTOOLCHAIN=go1.27.3", "GOPROXY=off"}

// Compile returns the path of the executable. It skips where the program could not be built or captured.
func (b Build) Compile(tb testing.TB) string {
	tb.Helper()
	if testing.Short() || runtime.GOOS != "linux" || runtime.GOARCH != "amd64" {
		tb.Skip("it builds and captures a program, on linux/amd64")
	}
	run := func(args ...string) ([]byte, error) {
		cmd := exec.Command("go", args...)
		cmd.Env = append(append(os.Environ(), "CGO_ENABLED=0"), b.Env...)
		return cmd.CombinedOutput()
	}
	if out, err := run("version"); err != nil {
		tb.Skipf("no such toolchain: %v\n%s", err, out)
	}
	exe := filepath.Join(tb.TempDir(), "leaks")
	args := append([]string{"build", "-buildvcs=false", "-o", exe}, b.Flags...)
	if out, err := run(append(args, "github.com/heapkit/heapkit/cmd/heaptool/testdata/leaks")...); err != nil {
		tb.Fatalf("%v\n%s", err, out)
	}
	return exe
}

// Program is a running program that has leaked.
type Program struct {
	*exec.Cmd
	// HeapAlloc is the runtime's figure after a collection, and Leaked its growth since the start.
	HeapAlloc, Leaked layout.Size

	tb     testing.TB
	input  io.Writer
	output *bufio.Reader
}

// Start runs a command line that ends in the program and its arguments, until the test ends.
func Start(tb testing.TB, command ...string) *Program {
	tb.Helper()
	p := &Program{Cmd: exec.Command(command[0], command[1:]...), tb: tb}
	p.Dir = tb.TempDir()
	input, errIn := p.StdinPipe()
	output, errOut := p.StdoutPipe()
	if err := cmp.Or(errIn, errOut, p.Start()); err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() {
		_ = p.Process.Kill()
		_ = p.Wait()
	})
	p.input, p.output = input, bufio.NewReader(output)
	p.awaitLeak()
	return p
}

// PID returns the process's ID as an argument.
func (p *Program) PID() string { return strconv.Itoa(p.Process.Pid) }

func (p *Program) awaitLeak() {
	p.tb.Helper()
	line, _ := p.output.ReadString('\n')
	if _, err := fmt.Sscanf(line, "ready %d %d", &p.HeapAlloc, &p.Leaked); err != nil {
		p.tb.Fatalf("the program said %q: %v", line, err)
	}
}

// LeakMore has it leak as much again.
func (p *Program) LeakMore() {
	p.tb.Helper()
	fmt.Fprintln(p.input, "more")
	p.awaitLeak()
}

// Check fails unless the program is running, and its own checks have passed.
func (p *Program) Check() {
	p.tb.Helper()
	fmt.Fprintln(p.input, "check")
	if line, err := p.output.ReadString('\n'); line != "ok\n" {
		p.tb.Fatalf("the program said %q: %v", line, err)
	}
}

// SkipIfForbidden skips if a message says that this system does not let a test trace its own child.
func SkipIfForbidden(tb testing.TB, message string) {
	tb.Helper()
	if strings.Contains(message, "no permission") {
		tb.Skip(message)
	}
}
