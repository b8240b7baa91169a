package main

import (
	"cmp"
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/heapkit/heapkit/cmd/internal/leaktest"
	"github.com/heapkit/heapkit/layout"
)

var captures = flag.Int("captures", 10, "capture each busy Go program `N` times")

// captured saves the heap of a process or a core, and returns the file and the report.
func captured(t *testing.T, args ...string) (file string, report captureJSON) {
	t.Helper()
	file = filepath.Join(t.TempDir(), "app.heap")
	got := heaptool(append([]string{"capture", "-o", file, "--json"}, args...)...)
	leaktest.SkipIfForbidden(t, got.stderr)
	if err := json.Unmarshal([]byte(got.stdout), &report); err != nil || got.stderr != "" {
		t.Fatalf("%q: %v\n%s", args, err, got.stderr)
	}
	return file, report
}

// wantLeak checks a capture of a program that is at rest against what its runtime says.
func wantLeak(t *testing.T, p *leaktest.Program, holder string, args ...string) string {
	t.Helper()
	file, report := captured(t, args...)
	if off := report.Bytes - p.HeapAlloc; max(off, -off) > p.HeapAlloc/500 {
		t.Errorf("%d bytes are reachable, and HeapAlloc is %d", report.Bytes, p.HeapAlloc)
	}
	if report.Untyped > report.Bytes/100 || report.Unwound != report.Routines {
		t.Errorf("untyped objects or unknown frames: %+v", report)
	}
	s := succeedJSON[[]suspectJSON](t, "suspects", file)[0]
	if !strings.Contains(s.Holder, holder) || s.Retained < p.Leaked*9/10 {
		t.Errorf("the first suspect is %s with %d bytes, want %s with %d", s.Holder, s.Retained, holder, p.Leaked)
	}
	t.Logf("%s has %.1f%% of the leak; reachable bytes are %+.2f%% off HeapAlloc", s.Holder,
		100*float64(s.Retained)/float64(p.Leaked), 100*float64(report.Bytes-p.HeapAlloc)/float64(p.HeapAlloc))
	return file
}

func eachRelease(t *testing.T, test func(t *testing.T, exe string)) {
	t.Run("default", func(t *testing.T) { test(t, leaktest.Build{}.Compile(t)) })
	t.Run("go1.27", func(t *testing.T) { test(t, leaktest.Build{Env: leaktest.Go127}.Compile(t)) })
}

func TestGoLeaks(t *testing.T) {
	// session is a part of the path to a main.Session.
	leaks := []struct{ kind, holder, session string }{
		{"map", "main.sessions", `main.sessions["`},
		{"subslice", "main.headers", ""},
		{"substring", "main.prefixes", ""},
		{"channel", "main.queue", "main.queue[*]"},
		{"closure", "main.callbacks", "].session"},
		{"method", "main.callbacks", "].<receiver>"},
		{"syncmap", "main.registry", `main.registry["user-`},
		{"context", "main.root", ".val"},
		{"timers", "timers", ".arg.session"},
		{"goroutines", "2,000 goroutines in main.worker, chan receive", " local main.worker.session"},
		{"local", "(local main.gather.pending)", "goroutine 1 local main.gather.pending["},
		{"localmap", "(local main.index.", `["user-`},
		{"running", " in main.spin, ", ""},
		{"send", "2,000 goroutines in main.sender, chan send", " local main.sender.<value to send>"},
		{"shared", "local main.serve.srv.cache", ".cache["},
		{"reflect", "main.values", "].ptr"},
		{"atomic", "main.current.cache", "main.current.cache["},
		{"static", "main.server.cache", "main.server.cache["},
		{"generic", "main.stack.items", "main.stack.items["},
		{"list", "main.recent", ".Value"},
		{"interface", "main.anything", "main.anything["},
		{"interior", "main.fields", "main.fields["},
		{"array", "main.table", "main.table["},
		{"finalizer", "the finalizer queue", ""},
		{"cleanup", "cleanups", "cleanup root"},
	}
	eachRelease(t, func(t *testing.T, exe string) {
		for _, leak := range leaks {
			t.Run(leak.kind, func(t *testing.T) {
				t.Parallel()
				p := leaktest.Start(t, exe, leak.kind)
				file := wantLeak(t, p, leak.holder, p.PID())
				p.Check()
				if leak.session != "" {
					wantContains(t, succeedJSON[[]topObjectJSON](t, "top", file, "--class", "main.Session", "--limit", "1")[0].Holder, leak.session)
				}
				isSlight := strings.Contains(succeed(t, "suspects", file), "small slices or strings hold large arrays")
				if isSlight != strings.HasPrefix(leak.kind, "sub") {
					t.Errorf("a remark on small slices: %v", isSlight)
				}
			})
		}
	})
}

func classCount(t *testing.T, file, class string) int64 {
	t.Helper()
	classes := succeedJSON[statsJSON](t, "stats", file).Classes
	if i := slices.IndexFunc(classes, func(c classJSON) bool { return c.Name == class }); i >= 0 {
		return classes[i].Count
	}
	return 0
}

func TestWeakPointersHoldNothing(t *testing.T) {
	p := leaktest.Start(t, leaktest.Build{}.Compile(t), "weak")
	file, report := captured(t, p.PID())
	// The last sessions were made after the last collection, so their weak pointers are not nil yet.
	if n := classCount(t, file, "main.Session"); n != 0 || report.Garbage < 8*8<<10 {
		t.Errorf("%d sessions are reachable, and %d bytes are garbage", n, report.Garbage)
	}
}

func TestCommandsSpeakGo(t *testing.T) {
	exe := leaktest.Build{}.Compile(t)
	p := leaktest.Start(t, exe, "map")
	before, report := captured(t, p.PID())
	p.LeakMore()
	after, _ := captured(t, p.PID())
	if info, err := os.Stat(before); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the snapshot's mode: %v, %v", info, err)
	}
	if grown := succeedJSON[[]retainedGrowth](t, "diff", before, after, "--by", "holder")[0]; grown.Holder != "main.sessions" || grown.RetainedChange < p.Leaked*45/100 {
		t.Errorf("what grew most: %+v", grown)
	}
	cart := succeedJSON[[]topObjectJSON](t, "top", before, "--class", "[]main.Item", "--limit", "1")[0]
	wantContains(t, succeed(t, "path", before, cart.Address), `main.sessions["ada"].cart`+"\n", "map[string]*main.Session of 2,001 keys")
	wantContains(t, succeed(t, "path", before, cart.Address, "--json"), `"key": "\"ada\""`)
	ada := succeedJSON[[]topObjectJSON](t, "top", before, "--class", "Session", "--limit", "1")[0]
	wantContains(t, succeed(t, "dump", before, ada.Address), "main.Session, 64 bytes in Go", `(outside the heap) "ada"`, "cart.len")
	wantContains(t, succeed(t, "walk", before, "--string", "user-1999"), "tiny block of string")
	wantContains(t, succeed(t, "path", before, "--class", "Session"), "var main.sessions")
	stats := succeed(t, "stats", before, "--limit", "0")
	if strings.Count(stats, "map[string]*main.Session") != 1 || strings.Contains(stats, "var main.") {
		t.Errorf("want one row for the map, and none for variables:\n%s", stats)
	}
	if got := succeedJSON[statsJSON](t, "stats", before); got.Objects != report.Objects || got.Bytes != report.Bytes {
		t.Errorf("stats counts %d objects in %d bytes, and capture %+v", got.Objects, got.Bytes, report)
	}
	wantContains(t, succeed(t, "top", before), formatCount(report.Objects)+" reachable objects")
	wantContains(t, succeed(t, "top", before, "--duplicates"), "[]uint8")

	dir := t.TempDir()
	for _, args := range [][]string{{"map", "a.html"}, {"map", "a.png"}, {"convert", "a.pb.gz"}, {"convert", "a.hprof"}, {"collect", "a.heap"}} {
		succeed(t, args[0], before, "-o", filepath.Join(dir, args[1]))
	}
	want := succeedJSON[[]suspectJSON](t, "suspects", before)[0]
	if got := succeedJSON[[]suspectJSON](t, "suspects", filepath.Join(dir, "a.heap"))[0]; got.Holder != want.Holder || got.Retained != want.Retained {
		t.Errorf("after collect the first suspect is %+v, want %+v", got, want)
	}

	workers, _ := captured(t, leaktest.Start(t, exe, "goroutines").PID())
	group := succeedJSON[[]threadJSON](t, "top", workers, "--by", "goroutine")[0]
	last := group.Frames[len(group.Frames)-1]
	if group.Goroutines != 2000 || !strings.Contains(group.StartedAt, "leaks/main.go:") || !strings.HasPrefix(last.Frame, "main.worker (") ||
		last.Locals[0].Name != "session" || last.Locals[0].Retained < 2000*8<<10 {
		t.Errorf("the largest group of goroutines: %+v", group)
	}
}

func needProgram(t *testing.T, name string) {
	t.Helper()
	if _, err := exec.LookPath(name); err != nil {
		t.Skip(err)
	}
}

func TestGoBuilds(t *testing.T) {
	withC := []string{"CGO_ENABLED=1"}
	for name, build := range map[string]leaktest.Build{
		"pie":                {Flags: []string{"-buildmode=pie"}},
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
	whole := leaktest.Build{Flags: []string{"-trimpath"}}.Compile(t)
	p := leaktest.Start(t, leaktest.Build{Flags: []string{"-trimpath", "-ldflags=-s -w"}}.Compile(t), "map")
	wantLeak(t, p, "main.sessions", p.PID(), "--exe", whole)
	out := filepath.Join(t.TempDir(), "app.heap")
	refuse(t, exitFailure, "it has no symbols", "capture", p.PID(), "-o", out)
	other := leaktest.Build{Flags: []string{"-trimpath", "-gcflags=-N -l"}}.Compile(t)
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
	exe := leaktest.Build{Flags: []string{"-buildmode=pie"}}.Compile(t)
	others := []string{
		leaktest.Build{}.Compile(t),
		leaktest.Build{Flags: []string{"-buildmode=pie", "-gcflags=-l", "-ldflags=-buildid="}}.Compile(t),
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

// Every ring of the program is held only by a goroutine that is changing it, so a root or an
// edge that a capture missed would cost links. A stale one would bring dead links back.
func TestCapturesOfABusyProgram(t *testing.T) {
	const links = 32 * 500
	eachRelease(t, func(t *testing.T, exe string) {
		p := leaktest.Start(t, exe, "churn")
		var goroutines, unwound uint64
		var exact, untypedRings int
		var mostUntyped layout.Size
		for range *captures {
			file, report := captured(t, p.PID())
			succeed(t, "verify", file)
			n := classCount(t, file, "main.Link")
			if n < links {
				n += classCount(t, file, "untyped 208-byte object")
				untypedRings++
			}
			if n < links {
				t.Fatalf("%d links, want %d: %+v", n, links, report)
			}
			if n <= links+32*2 { // each goroutine may have an old link and a new one in hand
				exact++
			}
			goroutines, unwound, mostUntyped = goroutines+report.Routines, unwound+report.Unwound, max(mostUntyped, report.Untyped)
			if err := os.Remove(file); err != nil {
				t.Fatal(err)
			}
		}
		p.Check()
		if unwound < goroutines*95/100 {
			t.Errorf("%d of %d stacks were unwound", unwound, goroutines)
		}
		t.Logf("%d captures, %d without a stale link, %d with an untyped ring; %d of %d stacks unwound; at most %d bytes untyped",
			*captures, exact, untypedRings, unwound, goroutines, mostUntyped)
	})
}
