package main

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/testkit/heaptest"
	"github.com/heapkit/heapkit/snapshot"
	"github.com/heapkit/heapkit/walker"
)

// exportInput saves a small heap in a new directory.
func exportInput(t *testing.T) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "in.heap")
	if err := snapshot.Save(path, heaptest.Sample(t).Heap); err != nil {
		t.Fatal(err)
	}
	return path
}

func readExport(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestConvertThereAndBack(t *testing.T) {
	in := exportInput(t)
	succeed(t, "convert", in, "-o", in+".hprof")
	succeed(t, "convert", in+".hprof", "-o", in+".HEAP")
	dump, back := succeedJSON[statsJSON](t, "stats", in+".hprof"), succeedJSON[statsJSON](t, "stats", in+".HEAP")
	if !slices.Equal(dump.Classes, back.Classes) {
		t.Errorf("the dump has %v, its snapshot %v", dump.Classes, back.Classes)
	}
	for _, want := range succeedJSON[statsJSON](t, "stats", in).Classes {
		if !slices.ContainsFunc(back.Classes, func(c classJSON) bool { return c.Name == want.Name && c.Count == want.Count }) {
			t.Errorf("%v is not in %v", want, back.Classes)
		}
	}
}

// A program that opens a JVM's snapshot may add a type that no Java class is like.
// The heap then counts as heapkit's own, and still has the roots that record the JVM's sizes and stacks.
func TestAJVMsRecordsAreNoHolders(t *testing.T) {
	path := filepath.Join(t.TempDir(), "jvm.heap")
	succeed(t, "convert", "testdata/local-hides-static.hprof", "-o", path)
	heap, err := gc.Open(path, gc.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer heap.Close()
	if _, err := gc.RegisterArray[gc.ValueField](heap); err != nil {
		t.Fatal(err)
	}
	var record walker.Root
	err = heap.Inspect(func(h *walker.Heap) error {
		record = h.Roots[slices.IndexFunc(h.Roots, func(r walker.Root) bool { return r.Kind == "thread stacks" })]
		return snapshot.Save(path, h)
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, flags := range [][]string{nil, {"--referrers"}, {"--referrers", "--json"}} {
		out := succeed(t, append([]string{"path", path, record.Ref.String()}, flags...)...)
		if strings.Contains(out, "thread stacks") || strings.Contains(out, "object sizes") || !strings.Contains(out, "root") {
			t.Errorf("path %v should name the JVM's own root and no record:\n%.1000s", flags, out)
		}
	}
}

var withPprof = flag.Bool("pprof", false, "run go tool pprof, which the go command must first compile")

func TestPprofReadsOurProfile(t *testing.T) {
	if !*withPprof {
		t.Skip("needs -pprof")
	}
	in := exportInput(t)
	succeed(t, "convert", in, "-o", in+".pb.gz")
	out, err := exec.CommandContext(t.Context(), "go", "tool", "pprof", "-top", "-unit=B", in+".pb.gz").CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	wantContains(t, string(out), fmt.Sprintf("100%% of %dB total", succeedJSON[statsJSON](t, "stats", in).Bytes), " byte[]\n", " Node\n")
}

func TestExportRefusals(t *testing.T) {
	in := exportInput(t)
	before := readExport(t, in)
	refuse(t, exitUsage, "missing -o", "convert", in)
	refuse(t, exitUsage, "missing FILE", "map", "-o", in+".png")
	refuse(t, exitUsage, "must end in .heap or .hprof or .pb.gz", "convert", in, "-o", in+".png")
	refuse(t, exitUsage, "must end in .html or .png", "map", in, "-o", in+".heap")
	refuse(t, exitUsage, "would replace the input", "convert", in, "-o", in)
	refuse(t, exitFailure, notFound, "map", in, "-o", filepath.Join(in+".d", "out.png"))
	if !bytes.Equal(readExport(t, in), before) {
		t.Error("the input has changed")
	}
}
