package hprof

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

func runTool(t *testing.T, name string, args ...string) string {
	out, err := exec.CommandContext(t.Context(), name, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", name, err, out)
	}
	return string(out)
}

// compileLeak compiles testdata/Leak.java, and returns the class path.
func compileLeak(t *testing.T) string {
	if testing.Short() {
		t.Skip("starts a JVM")
	}
	// Later versions are free to lay objects out otherwise.
	if version, _ := exec.Command("javac", "-version").Output(); !strings.HasPrefix(string(version), "javac 17") {
		t.Skip("needs JDK 17")
	}
	dir := t.TempDir()
	runTool(t, "javac", "-J-XX:TieredStopAtLevel=1", "-d", dir, "testdata/Leak.java")
	return dir
}

// dumpJVM runs Leak, and returns its dump and the JVM's histogram.
func dumpJVM(t *testing.T, classPath string, flags ...string) (dump []byte, histogram string) {
	jvm := exec.CommandContext(t.Context(), "java", append(flags, "-Xmx256m", "-cp", classPath, "Leak")...)
	stdin, _ := jvm.StdinPipe()
	stdout, _ := jvm.StdoutPipe()
	if err := jvm.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() {
		_ = stdin.Close()
		_ = jvm.Wait()
	}()
	if line, err := bufio.NewReader(stdout).ReadString('\n'); line != "ready\n" {
		t.Fatalf("the JVM said %q: %v", line, err)
	}
	pid, file := strconv.Itoa(jvm.Process.Pid), filepath.Join(t.TempDir(), "leak.hprof.gz")
	histogram = runTool(t, "jcmd", pid, "GC.class_histogram")
	said := runTool(t, "jcmd", pid, "GC.heap_dump", "-gz=1", file)
	dump, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err, said)
	}
	return dump, histogram
}

// testTotals compares the total bytes with the JVM's. Class data sharing is off,
// because a dump omits the archive's unused class objects.
func testTotals(t *testing.T, classPath string) {
	for name, flags := range map[string]string{
		"compressed": "", "uncompressed": "-XX:-UseCompressedOops -XX:ObjectAlignmentInBytes=16", "ZGC": "-XX:+UseZGC",
	} {
		t.Run("total "+name, func(t *testing.T) {
			dump, histogram := dumpJVM(t, classPath, strings.Fields("-Xshare:off "+flags)...)
			var objects, want layout.Size
			_, total, _ := strings.Cut(histogram, "Total")
			_, err := fmt.Sscan(total, &objects, &want)
			if got := mustLoad(t, dump, Options{}).JVM.Census().Objects.Bytes; err != nil || got*100 < want*99 || got*100 > want*101 {
				t.Errorf("%d bytes, and the JVM counts %d: %v", got, want, err)
			}
		})
	}
}

func TestLiveJVM(t *testing.T) {
	classPath := compileLeak(t)
	testTotals(t, classPath)
	dump, histogram := dumpJVM(t, classPath)
	h := mustLoad(t, dump, Options{}).Heap
	graph := graphOf(t, h)

	t.Run("sizes", func(t *testing.T) {
		var classes int
		var wrong []string
		for line := range strings.Lines(histogram) {
			var rank, name string
			var count, bytes layout.Size
			if _, err := fmt.Sscan(line, &rank, &count, &bytes, &name); err != nil || name[0] == '[' {
				continue
			}
			classes++
			if k := h.Klasses.Lookup(strings.Replace(name, "/0x", "+0x", 1)); k == nil || k.Size*count != bytes {
				wrong = append(wrong, name)
			}
		}
		t.Logf("%d of %d classes have the JVM's size; not %v", classes-len(wrong), classes, wrong)
		if classes < 400 || len(wrong)*20 > classes {
			t.Error("want 95% of at least 400")
		}
	})

	t.Run("planted leak", func(t *testing.T) {
		tree := graph.Dominators()
		holder, _ := tree.Node(first(t, h, "Leak$Holder").addr.Ref())
		equal(t, "retained size", tree.Retained(holder), 24+1000*(32+1024))
		equal(t, "dominator", Describe(tree.Object(tree.Parent(holder)).Klass), "class Leak")
	})

	t.Run("class kept by its instance", func(t *testing.T) {
		cache := first(t, h, "class Leak$Plugin").follow("Leak$Plugin.CACHE")
		path, _ := graph.PathTo(cache.addr.Ref())
		equal(t, "length", cache.length(), 12345)
		equal(t, "root", path.Root.Kind, standInKinds[Strong])
	})

	t.Run("local variable", func(t *testing.T) {
		if !slices.ContainsFunc(h.Roots, func(r walker.Root) bool {
			o := h.Object(r.Ref)
			return o.Class() == "short[]" && o.Length == 777 && strings.HasPrefix(r.Name, "main at Leak.main:")
		}) {
			t.Error("no root names its frame")
		}
	})

	t.Run("collect", func(t *testing.T) { collectWithEach(t, h) })
}
