package main

import (
	_ "embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

const module = "github.com/heapkit/heapkit"

var (
	//go:embed boehm/workloads.c
	boehmSource string
	//go:embed hotspot/Workloads.java
	hotspotSource []byte
)

// errMissing says that a peer needs something that is not installed.
var errMissing = errors.New("not installed")

// A peer is a program with its settings.
type peer struct {
	name string
	// program names the file or directory that build makes. Peers may share one.
	program string
	build   func(path string) error
	command func(path string, w workload) *exec.Cmd
	// only, if not empty, names the one workload that the peer runs.
	only string
}

func (p peer) String() string { return p.name }

var peers = []peer{
	{name: "heapkit", program: "heaptool", build: buildHeaptool(""), command: heaptool()},
	{name: "purego", program: "heaptool-purego", build: buildHeaptool("purego"), command: heaptool()},
	{name: "compact", program: "heaptool", build: buildHeaptool(""), command: heaptool("--collector", "compact"), only: "graph"},
	{name: "go", program: "goheap", build: buildGo("goheap"), command: plain},
	{name: "floor", program: "floor", build: buildGo("floor"), command: plain, only: "trees"},
	{name: "boehm", program: "boehm", build: buildBoehm, command: plain},
	{name: "serial", program: "classes", build: buildHotSpot, command: hotspot("Serial")},
	{name: "parallel", program: "classes", build: buildHotSpot, command: hotspot("Parallel")},
	{name: "g1", program: "classes", build: buildHotSpot, command: hotspot("G1")},
}

func plain(path string, w workload) *exec.Cmd {
	return exec.Command(path, w.name, strconv.Itoa(w.n))
}

func heaptool(flags ...string) func(string, workload) *exec.Cmd {
	return func(path string, w workload) *exec.Cmd {
		args := []string{"run", w.name, strconv.Itoa(w.n), "--heap", fmt.Sprintf("%dMiB", w.heapMiB), "--json"}
		return exec.Command(path, slices.Concat(args, flags)...)
	}
}

func hotspot(collector string) func(string, workload) *exec.Cmd {
	return func(path string, w workload) *exec.Cmd {
		return exec.Command("java", "-XX:+Use"+collector+"GC", "-XX:+UseTransparentHugePages",
			fmt.Sprintf("-Xms%dm", w.heapMiB), fmt.Sprintf("-Xmx%dm", w.heapMiB),
			"-Xlog:disable", "-Xlog:all=warning:stderr", // warnings would go to stdout
			"-cp", path, "Workloads", w.name, strconv.Itoa(w.n))
	}
}

// buildAll builds each program once, in dir, and reports every one that fails.
func buildAll(dir string, chosen []peer) (err error) {
	built := map[string]bool{}
	for _, p := range chosen {
		if !built[p.program] {
			built[p.program] = true
			err = errors.Join(err, p.build(filepath.Join(dir, p.program)))
		}
	}
	return err
}

// buildHeaptool builds in the library's module, which has the tool's dependencies.
func buildHeaptool(tags string) func(string) error {
	return func(path string) error {
		root, err := output(exec.Command("go", "list", "-m", "-f", "{{.Dir}}", module))
		if err != nil {
			return err
		}
		_, err = output(exec.Command("go", "build", "-C", strings.TrimSpace(string(root)), "-tags", tags, "-o", path, "./cmd/heaptool"))
		return err
	}
}

func buildGo(program string) func(string) error {
	return func(path string) error {
		_, err := output(exec.Command("go", "build", "-o", path, module+"/cmd/bench/collectors/"+program))
		return err
	}
}

func buildBoehm(path string) error {
	cc := func(source string, args ...string) error {
		cmd := exec.Command("cc", append([]string{"-x", "c", "-"}, args...)...)
		cmd.Stdin = strings.NewReader(source)
		_, err := output(cmd)
		return err
	}
	if _, err := exec.LookPath("cc"); err != nil {
		return missing("cc", "gcc")
	}
	if cc("#include <gc.h>\n", "-fsyntax-only") != nil {
		return missing("the Boehm collector", "libgc-dev")
	}
	return cc(boehmSource, "-O2", "-o", path, "-lgc")
}

func buildHotSpot(path string) error {
	for _, tool := range []string{"javac", "java"} {
		if _, err := exec.LookPath(tool); err != nil {
			return missing(tool, "openjdk-17-jdk-headless")
		}
	}
	source := filepath.Join(filepath.Dir(path), "Workloads.java")
	if err := os.WriteFile(source, hotspotSource, 0o600); err != nil {
		return err
	}
	_, err := output(exec.Command("javac", "-d", path, source))
	return err
}

func missing(what, debian string) error {
	return fmt.Errorf("%s is %w: install Debian's %s, or choose other programs with -peers", what, errMissing, debian)
}

// output runs cmd and returns its standard output. Its error holds the standard error.
func output(cmd *exec.Cmd) ([]byte, error) {
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%v: %w\n%s", cmd, err, &stderr)
	}
	return out, nil
}
