package main

import (
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"syscall"
	"testing"

	"github.com/heapkit/heapkit/cmd/internal/leaktest"
)

func needProgram(t *testing.T, name string) {
	t.Helper()
	if _, err := exec.LookPath(name); err != nil {
		t.Skip(err)
	}
}

// Each of these two flags has the go command compile the standard library again, so they share one copy.
var trimmedPIE = []string{"-trimpath", "-buildmode=pie"}

func compilePIE(t *testing.T, flags ...string) string {
	t.Helper()
	return leaktest.Build{Flags: slices.Concat(trimmedPIE, flags)}.Compile(t)
}

func TestGoBuilds(t *testing.T) {
	withC := []string{"CGO_ENABLED=1"}
	for name, build := range map[string]leaktest.Build{
		"pie":                {Flags: trimmedPIE},
		"unoptimised":        {Flags: []string{"-gcflags=-N -l"}},
		"cgo":                {Env: withC, Flags: []string{"-tags=withc"}},
		"cgo pie 1.27":       {Env: slices.Concat(withC, leaktest.Go127), Flags: []string{"-tags=withc", "-buildmode=pie"}},
		"without a build ID": {Flags: []string{"-ldflags=-buildid="}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			kind, holder := "context", "main.root"
			if slices.Contains(build.Env, withC[0]) {
				needProgram(t, "gcc")
				kind, holder = "callback", "19 goroutines in main."
			}
			p := leaktest.Start(t, build.Compile(t), kind)
			wantLeak(t, p, holder, p.PID())
		})
	}
}

func TestExecutableOutOfReach(t *testing.T) {
	exe := leaktest.Build{}.Compile(t)
	t.Run("in other namespaces", func(t *testing.T) {
		if err := exec.Command("unshare", "--map-root-user", "--mount", "true").Run(); err != nil {
			t.Skip(err)
		}
		p := leaktest.Start(t, "unshare", "--map-root-user", "--mount", "sh", "-c",
			`mount -t tmpfs none "$1" && cp "$0" "$1/app" && exec "$1/app" map`, exe, t.TempDir())
		wantLeak(t, p, "main.sessions", p.PID())
	})
	p := leaktest.Start(t, exe, "map")
	if err := cmp.Or(os.Remove(exe), os.WriteFile(exe, []byte("the next release"), 0o700)); err != nil {
		t.Fatal(err)
	}
	wantLeak(t, p, "main.sessions", p.PID())
}

func TestStrippedPrograms(t *testing.T) {
	t.Run("pie", func(t *testing.T) {
		testStripped(t, compilePIE(t), compilePIE(t, "-ldflags=-s -w"), compilePIE(t, "-gcflags=-N -l"))
	})
	t.Run("at a fixed address", func(t *testing.T) {
		compile := func(flags ...string) string { return leaktest.Build{Flags: flags}.Compile(t) }
		// The script keeps the linker's flags out of the program's data, as -trimpath does.
		script := must(filepath.Abs("testdata/link-stripped.sh"))
		testStripped(t, compile(), compile(`-toolexec=sh "`+script+`"`), compile("-gcflags=-N -l"))
	})
}

// testStripped takes a build, the same linked with -s -w, and one with other code.
func testStripped(t *testing.T, whole, bare, other string) {
	p := leaktest.Start(t, bare, "map")
	wantLeak(t, p, "main.sessions", p.PID(), "--exe", whole)
	out := filepath.Join(t.TempDir(), "app.heap")
	refuse(t, exitFailure, "it has no symbols", "capture", p.PID(), "-o", out)
	refuse(t, exitFailure, "the wrong executable", "capture", p.PID(), "-o", out, "--exe", other)

	needProgram(t, "strip")
	stripped := filepath.Join(t.TempDir(), "stripped")
	if out, err := exec.Command("strip", "-o", stripped, whole).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	p = leaktest.Start(t, stripped, "map")
	wantLeak(t, p, "main.sessions", p.PID(), "--exe", whole)
}

func TestGoCores(t *testing.T) {
	exe := compilePIE(t)
	others := []string{
		leaktest.Build{}.Compile(t),
		compilePIE(t, "-gcflags=-l", "-ldflags=-buildid="),
	}
	check := func(t *testing.T, p *leaktest.Program, core string) {
		wantLeak(t, p, " in main.spin, ", core, "--exe", exe)
		out := filepath.Join(t.TempDir(), "app.heap")
		refuse(t, exitUsage, "needs --exe", "capture", core, "-o", out)
		refuse(t, exitFailure, "heaptool capture CORE --exe", "suspects", core)
		for _, other := range others {
			refuse(t, exitFailure, "the wrong executable", "capture", core, "-o", out, "--exe", other)
		}
		if err := os.Truncate(core, 1<<20); err != nil {
			t.Fatal(err)
		}
		refuse(t, exitFailure, "cut short", "capture", core, "-o", out, "--exe", exe)
	}
	t.Run("of a crash", func(t *testing.T) {
		if pattern, _ := os.ReadFile("/proc/sys/kernel/core_pattern"); string(pattern) != "core\n" || exec.Command("sh", "-c", "ulimit -c unlimited").Run() != nil {
			t.Skip("cores do not go to the working directory")
		}
		p := leaktest.Start(t, "sh", "-c", `ulimit -c unlimited && GOTRACEBACK=crash exec "$0" running`, exe)
		if err := p.Process.Signal(syscall.SIGABRT); err != nil {
			t.Fatal(err)
		}
		_ = p.Wait() // it has crashed
		cores, _ := filepath.Glob(filepath.Join(p.Dir, "core*"))
		if len(cores) != 1 {
			t.Skip("the kernel wrote no core")
		}
		check(t, p, cores[0])
	})
	t.Run("from gcore", func(t *testing.T) {
		needProgram(t, "gcore")
		p := leaktest.Start(t, exe, "running")
		if out, err := exec.Command("gcore", "-o", filepath.Join(p.Dir, "core"), p.PID()).CombinedOutput(); err != nil {
			t.Skipf("%v\n%s", err, out)
		}
		must(0, p.Process.Kill()) // or it would spin while its core is read
		check(t, p, filepath.Join(p.Dir, "core."+p.PID()))
	})
}

func TestCaptureRefusesFiles(t *testing.T) {
	dir := t.TempDir()
	dump, out := filepath.Join(dir, "dump"), filepath.Join(dir, "app.heap")
	if err := os.WriteFile(dump, []byte("go1.7 heap dump\n\x06\x00\x08"), 0o600); err != nil {
		t.Fatal(err)
	}
	refuse(t, exitFailure, "debug.WriteHeapDump, which lacks types and some roots: use heaptool capture PID", "suspects", dump)
	refuse(t, exitFailure, "debug.WriteHeapDump", "capture", dump, "-o", out)
	refuse(t, exitUsage, "missing -o", "capture", dump)
	refuse(t, exitUsage, "would replace", "capture", "core", "--exe", dump, "-o", dump)
}

func TestCaptureRefusesPrograms(t *testing.T) {
	exe, out := leaktest.Build{}.Compile(t), filepath.Join(t.TempDir(), "app.heap")
	shell := leaktest.Start(t, "sh", "-c", "echo ready 0 0; read line")
	leaktest.SkipIfForbidden(t, heaptool("capture", shell.PID(), "-o", out).stderr)
	refuse(t, exitFailure, "not a Go program", "capture", shell.PID(), "-o", out)

	data, err := os.ReadFile(exe)
	if err != nil {
		t.Fatal(err)
	}
	later := filepath.Join(t.TempDir(), "later")
	data = regexp.MustCompile(`go1\.2[67]`).ReplaceAll(data, []byte("go1.99"))
	if err := os.WriteFile(later, data, 0o700); err != nil {
		t.Fatal(err)
	}
	p := leaktest.Start(t, exe, "map")
	refuse(t, exitFailure, "built by go1.99", "capture", p.PID(), "-o", out, "--exe", later)
	refuse(t, exitFailure, "no such file", "capture", p.PID(), "-o", filepath.Join(out, "missing", "app.heap"))
	p.Check()
}
