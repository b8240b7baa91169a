package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/heapkit/heapkit/layout"
)

func dumpFixture(name string) string { return "../internal/hprof/testdata/" + name + ".hprof" }

func classBytes(t *testing.T, class string, args ...string) layout.Size {
	t.Helper()
	for _, c := range succeedJSON[statsJSON](t, append([]string{"stats"}, args...)...).Classes {
		if c.Name == class {
			return c.Bytes
		}
	}
	return 0
}

func TestSizesOutlastConversionAndCollection(t *testing.T) {
	dump, out := dumpFixture("32bit"), filepath.Join(t.TempDir(), "out.heap")
	wantContains(t, succeed(t, "stats", dump), "sizes: 4-byte references, 8-byte headers, 8-byte alignment")
	for _, command := range []string{"convert", "collect"} {
		succeed(t, command, dump, "-o", out)
		own, wide := classBytes(t, "Pair", out), classBytes(t, "Pair", out, "--reference-size", "8")
		succeed(t, command, dump, "-o", out, "--alignment", "64")
		if aligned := classBytes(t, "Pair", out); own != 16 || wide != 24 || aligned != 64 {
			t.Errorf("after %s a Pair takes %d, %d and %d bytes", command, own, wide, aligned)
		}
	}
	if got := succeedJSON[statsJSON](t, "stats", dump, "--header-size", "16").JVMSizes; *got != (sizesJSON{4, 16, 24, 8, "overridden"}) {
		t.Errorf("got %+v", got)
	}
	refuse(t, exitUsage, "4 or 8 bytes", "stats", dump, "--reference-size", "5")
}

func TestCollectKeepsWhatTheJVMWould(t *testing.T) {
	out := filepath.Join(t.TempDir(), "out.heap")
	for _, name := range []string{"soft", "loader", "cut-before-roots"} {
		kept := succeedJSON[collectJSON](t, "collect", dumpFixture(name), "--partial", "-o", out)
		if classBytes(t, "byte[]", out) != 1016 || kept.Bytes != succeedJSON[statsJSON](t, "stats", out).Bytes {
			t.Errorf("%s: kept %+v", name, kept)
		}
	}
}

func TestChoosingADump(t *testing.T) {
	file := dumpFixture("two-dumps")
	got := heaptool("stats", file)
	wantContains(t, got.stdout+got.stderr, "6 objects", "holds 2 dumps", "--dump N")
	if last, chosen := classBytes(t, "byte[]", file), classBytes(t, "byte[]", file, "--dump", "1"); last != 5016 || chosen != 120 {
		t.Errorf("the array takes %d bytes in the last and %d in the first", last, chosen)
	}
}

func TestArchiveIsNamed(t *testing.T) {
	file := filepath.Join(t.TempDir(), "app.hprof")
	if err := os.WriteFile(file, []byte("PK\x03\x04 and the rest of an archive"), 0o600); err != nil {
		t.Fatal(err)
	}
	refuseEverywhere(t, file, "it is a zip archive")
}
