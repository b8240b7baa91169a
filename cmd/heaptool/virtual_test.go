package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/layout"
)

// What testdata/Virtual.java makes.
const (
	parkedThreads   = 5000
	humongousArrays = 6
)

// TestVirtualThreadsOfRealJVMs needs HEAPKIT_JDK21 or HEAPKIT_JDK25 to name the
// folder that has that JDK's bin.
func TestVirtualThreadsOfRealJVMs(t *testing.T) {
	const g1 = "-XX:+UseG1GC -XX:G1HeapRegionSize=1m"
	for variable, settings := range map[string][]string{
		"HEAPKIT_JDK21": {g1, "-XX:+UseSerialGC -XX:-UseCompressedOops -XX:ObjectAlignmentInBytes=16"},
		"HEAPKIT_JDK25": {g1, g1 + " -XX:+UseCompactObjectHeaders", "-XX:+UseZGC"},
	} {
		t.Run(variable, func(t *testing.T) {
			jdk, classes := os.Getenv(variable), t.TempDir()
			if jdk == "" {
				t.Skip(variable + " is not set")
			}
			runJDK(t, jdk, "javac", "-J-XX:TieredStopAtLevel=1", "-d", classes, "testdata/Virtual.java")
			for _, flags := range settings {
				t.Run(flags, func(t *testing.T) {
					dump := filepath.Join(t.TempDir(), "virtual.hprof")
					out := runJDK(t, jdk, "java", append(strings.Fields(flags), "-Xmx256m", "-cp", classes, "Virtual", dump)...)
					lastID, histogram, _ := strings.Cut(out, "\n")
					checkHistogram(t, dump, histogram, strings.Contains(flags, g1))
					checkVirtualThreads(t, dump, strings.TrimSpace(lastID))
				})
			}
		})
	}
}

func runJDK(t *testing.T, jdk, tool string, args ...string) string {
	var stderr strings.Builder
	command := exec.CommandContext(t.Context(), filepath.Join(jdk, "bin", tool), args...)
	command.Stderr = &stderr
	out, err := command.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", command, err, out, stderr.String())
	}
	return string(out)
}

func classIn(stats statsJSON, name string) classJSON {
	if i := slices.IndexFunc(stats.Classes, func(c classJSON) bool { return c.Name == name }); i >= 0 {
		return stats.Classes[i]
	}
	return classJSON{}
}

// checkHistogram compares what stats says with the JVM's own histogram.
func checkHistogram(t *testing.T, dump, histogram string, isG1 bool) {
	byName, total := map[string]classJSON{}, classJSON{}
	for line := range strings.Lines(histogram) {
		var rank string
		var c classJSON
		if _, err := fmt.Sscan(line, &rank, &c.Count, &c.Bytes, &c.Name); err == nil {
			byName[c.Name] = c
		} else if rank == "Total" {
			total = c
		}
	}
	stats := succeedJSON[statsJSON](t, "stats", dump)
	t.Logf("%d bytes, and the JVM counts %d", stats.Bytes, total.Bytes)
	if stats.Bytes*100 < total.Bytes*97 || stats.Bytes*100 > total.Bytes*103 {
		t.Error("the totals are more than 3% apart")
	}
	for _, name := range []string{"jdk.internal.vm.StackChunk", "java.lang.VirtualThread"} {
		if got := classIn(stats, name); got != byName[name] || got.Count < parkedThreads {
			t.Errorf("got %v, and the JVM counts %v", got, byName[name])
		}
	}
	want := int64(0)
	if isG1 {
		want = humongousArrays
	}
	if got := classIn(stats, "jdk.internal.vm.FillerElement[]"); got.Count != want {
		t.Errorf("got %v, want %d fillers", got, want)
	}
}

// checkVirtualThreads asks about a dump, and about what collect keeps of it.
func checkVirtualThreads(t *testing.T, dump, lastID string) {
	collected := dump + ".heap"
	succeed(t, "collect", dump, "-o", collected)
	if kept := classIn(succeedJSON[statsJSON](t, "stats", collected), "long[]"); kept.Count < parkedThreads {
		t.Errorf("collect kept %v, and each thread has one", kept)
	}
	for _, file := range []string{dump, collected} {
		suspects := succeedJSON[[]suspectJSON](t, "suspects", file)
		var held layout.Size
		for _, s := range suspects {
			if strings.HasPrefix(s.Holder, "virtual thread") {
				held += s.Retained
			}
		}
		chunks := classIn(succeedJSON[statsJSON](t, "stats", file), "jdk.internal.vm.StackChunk")
		const body = 2000
		if !strings.HasPrefix(suspects[0].Holder, "virtual thread") || held < chunks.Bytes+parkedThreads*body {
			t.Errorf("%s: the threads hold %d bytes, and the suspects are %+v", file, held, suspects)
		}

		threads := map[string]threadJSON{}
		for _, thread := range succeedJSON[[]threadJSON](t, "top", file, "--by", "thread", "--limit", "0") {
			threads[thread.Name] = thread
		}
		if threads["#"+lastID].Retained == 0 {
			t.Errorf("%s: no thread #%s holds anything", file, lastID)
		}
		if !slices.ContainsFunc(threads["spinner"].Frames, func(f frameJSON) bool {
			return strings.HasPrefix(f.Frame, "Virtual.spin") && f.Retained >= 2*777
		}) {
			t.Errorf("%s: the mounted thread lacks its local: %+v", file, threads["spinner"])
		}
	}
}
