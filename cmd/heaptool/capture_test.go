package main

import (
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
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
	if report.Untyped > report.Bytes/100 || report.Unwound != report.Goroutines {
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
			goroutines, unwound, mostUntyped = goroutines+report.Goroutines, unwound+report.Unwound, max(mostUntyped, report.Untyped)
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
