package main

import (
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/heapkit/heapkit/layout"
)

// leaks gives the holder of each kind of leak in testdata/Leaks.java.
var leaks = map[string]string{
	"static-map":         "Leaks.CACHE",
	"map-in-use":         "Leaks.CACHE",
	"map-subclass":       "Leaks.RECENT",
	"timers":             `thread "Timer-0" and 7 more like it`,
	"two-statics":        "Leaks.ALL and Leaks.CACHE",
	"four-statics":       "shared Leaks$Item objects, held by Leaks.A, Leaks.ALL, Leaks.B and Leaks.C, at least",
	"captured":           `thread "worker-1"`,
	"local-executor":     `thread "mailer"`,
	"two-fields":         "Leaks.SERVICE.byId and Leaks.SERVICE.history",
	"thread-local":       `thread-local Leaks.CONTEXT of thread "worker-1" and 7 more like it`,
	"dead-thread-locals": `stale thread-locals of thread "main"`,
	"listener":           "Leaks.BUS.listeners",
	"class-loader":       "Leaks.PLUGINS",
	"soft-cache":         "Leaks.SOFT",
	"finalizer":          "the finalizer queue",
	"locals":             `thread "worker-1"`,
	"many-threads":       `thread "worker-10" and 199 more like it`,
	"named-threads":      `thread "audit" and 3 more like it`,
	"class-value":        "ClassValue Leaks.BY_TYPE",
	"alias":              "Leaks.alias and Leaks.ALL",
	"weak-map":           "Leaks.WEAK",
	"executor":           "Leaks.pool",
	"linked":             "Leaks.head and Leaks.tail",
	"bean":               "Leaks$Service.history",
	"shutdown-hooks":     "java.lang.ApplicationShutdownHooks.hooks",
	"timer":              `thread "reminders"`,
}

// dumpLeaks runs Leaks.java for each kind, and returns the path of a kind's dump.
func dumpLeaks(t *testing.T) func(kind string) string {
	if testing.Short() {
		t.Skip("starts JVMs")
	}
	if version, _ := exec.Command("javac", "-version").Output(); !strings.HasPrefix(string(version), "javac 17") {
		t.Skip("needs JDK 17")
	}
	dir := t.TempDir()
	dump := func(kind string) string { return filepath.Join(dir, kind+".hprof") }
	run := func(name string, args ...string) {
		if out, err := exec.CommandContext(t.Context(), name, args...).CombinedOutput(); err != nil {
			t.Errorf("%s %q: %v\n%s", name, args, err, out)
		}
	}
	run("javac", "-J-XX:TieredStopAtLevel=1", "-d", dir, "testdata/Leaks.java")
	var jvms sync.WaitGroup
	for kind := range leaks {
		jvms.Go(func() { run("java", "-Xmx128m", "-Xint", "-XX:+UseSerialGC", "-cp", dir, "Leaks", kind, dump(kind)) })
	}
	if jvms.Wait(); t.Failed() {
		t.FailNow()
	}
	return dump
}

func TestJavaLeaks(t *testing.T) {
	const leaked = 800 * 10_000
	dump := dumpLeaks(t)

	t.Run("first suspect", func(t *testing.T) {
		for kind, holder := range leaks {
			s := succeedJSON[[]suspectJSON](t, "suspects", dump(kind))[0]
			if s.Holder != holder || s.Retained < leaked || s.Retained > leaked*1.04 {
				t.Errorf("%s: got %+v, want %s", kind, s, holder)
			}
			if (s.Soft >= leaked) != (kind == "soft-cache") || (s.Final > leaked*0.99) != (kind == "finalizer") {
				t.Errorf("%s: %d bytes are soft and %d final", kind, s.Soft, s.Final)
			}
		}
	})

	t.Run("after convert", func(t *testing.T) {
		for _, kind := range []string{"locals", "soft-cache", "class-loader", "class-value", "named-threads"} {
			succeed(t, "convert", dump(kind), "-o", dump(kind)+".heap")
			if s := succeedJSON[[]suspectJSON](t, "suspects", dump(kind)+".heap")[0]; s.Holder != leaks[kind] || s.Retained < leaked {
				t.Errorf("%s: got %+v", kind, s)
			}
		}
	})

	t.Run("paths", func(t *testing.T) {
		for kind, want := range map[string]string{
			"map-in-use": `Leaks.CACHE["user-`, "map-subclass": "Leaks.RECENT[", "soft-cache": "].referent", "two-fields": "Leaks.SERVICE.history[",
			"thread-local": ".threadLocals[Leaks.CONTEXT][", "locals": `thread "worker-1".<local>[`, "dead-thread-locals": ".threadLocals[null]",
		} {
			item := succeedJSON[[]topObjectJSON](t, "top", dump(kind), "--class", "Item", "--limit", "1")[0]
			wantContains(t, item.Holder, want)
			wantContains(t, succeed(t, "path", dump(kind), item.Address), want)
		}
		wantContains(t, succeed(t, "path", dump("soft-cache"), "--class", "Item"), "static Leaks.SOFT", ".referent (soft)")
		wantContains(t, succeed(t, "path", dump("class-loader"), "--class", "URLClassLoader"), "static Leaks.PLUGINS", ".<class>", ".<loader>")
		wantContains(t, succeed(t, "suspects", dump("local-executor")), ".workQueue")
		wantContains(t, succeed(t, "suspects", dump("finalizer")), "waits for finalizers", ".referent (final)")

		cache := succeedJSON[[]suspectJSON](t, "suspects", dump("static-map"))[0].Address
		wantContains(t, succeed(t, "top", dump("static-map"), "--under", cache), "through the array", `HashMap$Node for "user-`)

		key := addressOfText(t, dump("static-map"), "user-799")
		wantContains(t, succeed(t, "path", dump("static-map"), key), "Leaks.CACHE.<key>")
		wantContains(t, succeed(t, "path", dump("static-map"), key, "--unfold"), ".table", "HashMap$Node")
	})

	t.Run("threads", func(t *testing.T) {
		thread := succeedJSON[[]threadJSON](t, "top", dump("locals"), "--by", "thread")[0]
		var inFrames layout.Size
		for _, f := range thread.Frames {
			if strings.HasPrefix(f.Frame, "Leaks.hoard:") && len(f.Locals) == 2 {
				inFrames += f.Retained
			}
		}
		if thread.Name != "worker-1" || inFrames < leaked || thread.Retained < inFrames {
			t.Errorf("got %+v", thread)
		}
		wantContains(t, succeed(t, "top", dump("thread-local"), "--by", "thread"), "980 KiB in thread-locals", "at Leaks.idle:")
	})

	t.Run("loaders", func(t *testing.T) {
		plugins := 0
		for _, l := range succeedJSON[[]loaderJSON](t, "top", dump("class-loader"), "--by", "loader") {
			if strings.HasPrefix(l.Holder, "Leaks.PLUGINS[") && l.Copies == 1 && l.Classes[0] == "Leaks$Plugin" && l.Retained > leaked/8 {
				plugins++
			}
		}
		if plugins != 8 {
			t.Errorf("%d loaders hold a plugin", plugins)
		}
		wantContains(t, succeed(t, "top", dump("class-loader"), "--by", "loader"), "the boot loader", `AppClassLoader "app"`)
	})

	t.Run("duplicates", func(t *testing.T) {
		if d := succeedJSON[[]duplicateJSON](t, "top", dump("static-map"), "--duplicates")[0]; d.Count != 800 || d.Wasted != 799*10_016 {
			t.Errorf("got %+v", d)
		}
	})

	t.Run("diff", func(t *testing.T) {
		rows := succeedJSON[[]retainedGrowth](t, "diff", dump("listener"), dump("static-map"), "--by", "holder")
		if rows[0].Holder != "Leaks.CACHE" || rows[0].RetainedChange < leaked || rows[1].Holder != "Leaks.BUS.listeners" || rows[1].Retained != 0 {
			t.Errorf("got %+v", rows[:2])
		}
	})
}
