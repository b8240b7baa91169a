package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const smallTrace = "../internal/trace/testdata/small.mtrace"

func writeTrace(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "trace")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestReplayReportsEveryAllocator(t *testing.T) {
	t.Setenv("HEAPKIT_DEBUG", "")
	rows := succeedJSON[[]map[string]any](t, "replay", smallTrace)
	if len(rows) != len(allocatorNames()) {
		t.Fatalf("got %v", rows)
	}
	for i, r := range rows {
		if r["allocator"] != allocatorNames()[i] || r["ops"] != 16.0 || r["peak_requested_bytes"] != 561.0 || r["end_requested_bytes"] != 200.0 ||
			r["footprint_bytes"].(float64) < r["peak_object_bytes"].(float64) || r["ns_per_op"].(float64) <= 0 {
			t.Errorf("got %v", r)
		}
	}
	wantContains(t, succeed(t, "replay", writeTrace(t, "a 0 8\na 1 8\nf 0\nf 9\na 2 16\n"), "--allocator", "first"),
		"4 operations", "1 free of memory allocated before tracing began", "80 B", "133.3%", "42.9%")
}

func TestReplayReadsStandardInput(t *testing.T) {
	defer func(old *os.File) { os.Stdin = old }(os.Stdin)
	for _, args := range [][]string{{"replay"}, {"replay", "-", "--rounds", "1"}} {
		var err error
		if os.Stdin, err = os.Open(smallTrace); err != nil {
			t.Fatal(err)
		}
		wantContains(t, succeed(t, args...), "mtrace trace: 16 operations")
		os.Stdin.Close()
	}
	refuse(t, exitUsage, "missing TRACE", "replay")
}

func TestReplaySavesTheHeapAtItsPeak(t *testing.T) {
	t.Setenv("HEAPKIT_DEBUG", "")
	path := filepath.Join(t.TempDir(), "peak.heap")
	for _, name := range append(allocatorNames(), "all") {
		rows := succeedJSON[[]replayRow](t, "replay", smallTrace, "--allocator", name, "-o", path)
		succeed(t, "verify", path)
		got, want := succeedJSON[statsJSON](t, "stats", path), rows[len(rows)-1]
		if got.Bytes != want.PeakObjects || got.Origin != want.Allocator {
			t.Errorf("%s: saved %+v after %+v", name, got, want)
		}
	}
}

func TestReplayGoesOnAfterOneAllocatorRunsOut(t *testing.T) {
	path := writeTrace(t, strings.Repeat("a 0 600\nf 0\n", 2))
	got := heaptool("replay", path, "--heap", "1k", "--json")
	var rows []replayRow
	if err := json.Unmarshal([]byte(got.stdout), &rows); err != nil || got.status != exitFailure || len(rows) != 5 {
		t.Fatalf("got %+v, %v", got, err)
	}
	for _, r := range rows {
		if ranOut := strings.HasPrefix(r.Error, "line 3: out of memory"); ranOut != (r.Allocator == "bump") || ranOut != (r.Footprint == 0) {
			t.Errorf("got %+v", r)
		}
	}
	wantContains(t, heaptool("replay", path, "--heap", "1k").stdout, "line 3: out of memory", "segregated")
}

func TestReplayRefusals(t *testing.T) {
	refuse(t, exitFailure, "trace: line 3: double free of id 0", "replay", writeTrace(t, "a 0 1\nf 0\nf 0\n"))
	refuse(t, exitFailure, notFound, "replay", "missing.rep")
	refuse(t, exitFailure, readingADirectory, "replay", t.TempDir())
	refuse(t, exitUsage, `unknown allocator "worst"`, "replay", smallTrace, "--allocator", "worst")
	refuse(t, exitUsage, "--rounds", "replay", smallTrace, "--rounds", "0")
	refuse(t, exitUsage, "--heap", "replay", smallTrace, "--heap", "33g")
	own := writeTrace(t, "a 0 1\n")
	refuse(t, exitUsage, "would replace the input", "replay", own, "-o", own)
}

func TestReplaySkipsBumpWhereItCannotFit(t *testing.T) {
	path := writeTrace(t, strings.Repeat("a 0 1000000\nf 0\n", 9000))
	rows := succeedJSON[[]replayRow](t, "replay", path, "--rounds", "1")
	for _, r := range rows {
		if isBump := r.Allocator == "bump"; r.Skipped != isBump || (r.Footprint == 0) != isBump {
			t.Errorf("got %+v", r)
		}
	}
	wantContains(t, succeed(t, "replay", path, "--allocator", "bump"), "skipped", "needs 8.4 GiB")
	refuse(t, exitFailure, "needs 8.4 GiB", "replay", path, "--allocator", "bump", "-o", path+".heap")
}

func TestReplayWarnsOfAGap(t *testing.T) {
	path := writeTrace(t, "= Start\n+ 0x10 0x8\n= End\n= Start\n- 0x10\n= End\n")
	wantContains(t, heaptool("replay", path).stderr, "warning: "+path+": line 4: tracing starts again")
}

func TestReplayWarns(t *testing.T) {
	path := writeTrace(t, "= Start\n+ 0x1000 0x4")
	wantContains(t, heaptool("replay", path).stderr, "warning: "+path+": line 2: the last line is cut off")
	if row := succeedJSON[[]replayRow](t, "replay", path)[0]; row.PeakRequested != 0 || len(row.Warnings) != 1 {
		t.Errorf("got %+v", row)
	}
}
