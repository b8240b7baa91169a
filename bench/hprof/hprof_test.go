package hprof

import (
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

var objects = flag.Int("objects", 2_000_000, "about how many objects the benchmarks' largest dump has")

var visualVMJar = cmp.Or(os.Getenv("VISUALVM_HEAP_JAR"), "/usr/share/visualvm/visualvm/modules/org-graalvm-visualvm-lib-jfluid-heap.jar")

// rig is a directory with heaptool and the compiled Java programs.
type rig struct {
	testing.TB
	dir, classPath string
}

func newRig(t testing.TB) rig {
	if _, err := exec.LookPath("javac"); err != nil {
		t.Skip(err)
	}
	dir := t.TempDir()
	r := rig{t, dir, dir + string(filepath.ListSeparator) + visualVMJar}
	r.run("javac", "-d", dir, "testdata/Fill.java", "testdata/Sessions.java")
	r.run("go", "build", "-C", "../..", "-o", r.path("heaptool"), "./cmd/heaptool")
	return r
}

// newPeerRig is newRig for a comparison with VisualVM.
func newPeerRig(t testing.TB) rig {
	if _, err := os.Stat(visualVMJar); err != nil {
		t.Skip(err)
	}
	r := newRig(t)
	r.run("javac", "-cp", visualVMJar, "-d", r.dir, "testdata/Peer.java")
	return r
}

func (r rig) path(name string) string { return filepath.Join(r.dir, name) }

// result is what a process printed, and the most memory that it had resident.
type result struct {
	output string
	peak   int64
}

func (r rig) run(name string, args ...string) result {
	r.Helper()
	cmd := exec.CommandContext(r.Context(), name, args...)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		r.Fatalf("%v: %v\n%s", cmd, err, &stderr)
	}
	peak := cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss
	if runtime.GOOS == "linux" {
		peak <<= 10
	}
	return result{string(out), peak}
}

func (r rig) heaptool(args ...string) result { return r.run(r.path("heaptool"), args...) }

// visualVM runs the peer, and removes the index that it would find next time.
func (r rig) visualVM(args ...string) result {
	defer os.RemoveAll(args[1] + ".hwcache")
	return r.run("java", append([]string{"-cp", r.classPath, "Peer"}, args...)...)
}

func (r rig) dump(objects int) string {
	file := r.path(fmt.Sprintf("jvm-%d.hprof", objects))
	r.run("java", "-cp", r.classPath, "Fill", strconv.Itoa(objects), file)
	return file
}

// BenchmarkDump times whole processes, on a dump in the page cache.
func BenchmarkDump(b *testing.B) {
	r := newPeerRig(b)
	file := r.dump(*objects)
	for _, command := range []string{"stats", "top"} {
		for _, tool := range []struct {
			name string
			run  func(rig, ...string) result
		}{{"heaptool", rig.heaptool}, {"visualvm", rig.visualVM}} {
			b.Run(command+"/"+tool.name, func(b *testing.B) {
				r.measure(b, file, func(r rig) result { return tool.run(r, command, file) })
			})
		}
	}
}

// measure times a process that reads file, and reports its peak memory.
func (r rig) measure(b *testing.B, file string, run func(rig) result) {
	info, err := os.Stat(file)
	if err != nil {
		b.Fatal(err)
	}
	r.TB = b
	var peak int64
	for b.Loop() {
		peak = max(peak, run(r).peak)
	}
	b.ReportMetric(float64(peak)/(1<<20), "peak-MiB")
	b.ReportMetric(float64(info.Size())/(1<<20), "file-MiB")
}

// ourCounts and theirCounts return the objects of each class. VisualVM does
// not count class objects, so both leave java.lang.Class out.
func (r rig) ourCounts(file string) map[string]int {
	var stats struct {
		Classes []struct {
			Name  string
			Count int
		}
	}
	if err := json.Unmarshal([]byte(r.heaptool("stats", "--json", file).output), &stats); err != nil {
		r.Fatal(err)
	}
	counts := map[string]int{}
	for _, c := range stats.Classes {
		counts[c.Name] += c.Count
	}
	delete(counts, "java.lang.Class")
	return counts
}

func (r rig) theirCounts(file string) map[string]int {
	counts := map[string]int{}
	for line := range strings.Lines(r.visualVM("stats", file).output) {
		var count, bytes int
		if _, err := fmt.Sscan(line, &count, &bytes); err != nil {
			r.Fatalf("%q: %v", line, err)
		}
		if count > 0 {
			counts[strings.TrimSpace(strings.SplitN(line, "\t", 3)[2])] += count
		}
	}
	delete(counts, "java.lang.Class")
	return counts
}

func TestVisualVMReadsOurDumps(t *testing.T) {
	r := newPeerRig(t)
	jvm, graph := r.dump(10_000), r.path("graph.heap")
	r.heaptool("run", "graph", "10", "-o", graph)
	for _, source := range []string{jvm, graph} {
		converted := source + ".out.hprof"
		r.heaptool("convert", source, "-o", converted)
		want := r.ourCounts(source)
		if got := r.theirCounts(converted); len(want) == 0 || !maps.Equal(got, want) {
			t.Errorf("in %s VisualVM counts\n%v\nand heaptool\n%v", converted, got, want)
		}
		if top := r.visualVM("top", converted).output; strings.Count(top, "\n") != 20 {
			t.Errorf("VisualVM's largest objects in %s are\n%s", converted, top)
		}
	}
	if got, want := r.ourCounts(jvm), r.theirCounts(jvm); !maps.Equal(got, want) {
		t.Errorf("in the JVM's own dump heaptool counts\n%v\nand VisualVM\n%v", got, want)
	}
}
