package main

import (
	"encoding/xml"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
)

// TestMain lets the test binary stand in for the program in the processes that run jobs.
func TestMain(m *testing.M) {
	if os.Getenv(jobVariable) != "" {
		main()
		return
	}
	m.Run()
}

func needProc(t *testing.T) {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("resident memory is read from Linux's /proc")
	}
}

func TestResidentMemoryIsWhatIsHeldAndNotTheLimit(t *testing.T) {
	needProc(t)
	const value = 16_000
	loop := synthetic(t, recipe{keys: 1000, requests: 2000}, "loop")
	file, err := os.Open(writeFile(t, "loop", loop.encode()))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	got, err := job{heapkitCache.name, room{1024 * mebibyte, value}, len(loop.requests)}.spawn(os.Stderr, file)
	if err != nil || got.Hits != 50 || got.Resident < loop.data(90, value) || got.Resident > 512*mebibyte {
		t.Errorf("%d bytes of values gave %+v, %v", loop.data(100, value), got, err)
	}
}

func TestValuesOutgrowFastcache(t *testing.T) {
	for distinct, want := range map[int]int{10: 64_000, 13_756: 16_000, 76_349: 2000, 1_000_000: 1000} {
		if got := valueFor(trace{distinct: distinct}); int(got) != want {
			t.Errorf("%d keys get values of %d bytes, want %d", distinct, got, want)
		}
	}
}

func TestOutputs(t *testing.T) {
	needProc(t)
	const credit = "By A & B <c>"
	c := config{
		recipe: smallRecipe, files: []string{writeFile(t, "R&D.trace", synthetic(t, smallRecipe, "zipf").encode())},
		value: 300, memoryValue: 4000, chart: filepath.Join(t.TempDir(), "chart.svg"), credit: credit,
	}
	var out, progress strings.Builder
	if err := run(&out, &progress, c); err != nil {
		t.Fatalf("%v\n%s", err, &progress)
	}
	for _, want := range []string{
		"| heapkit | otter | LRU | Lead |", "| heapkit | otter | ristretto | bigcache | freecache | fastcache | Lead |",
		"\n| R&D | 4000 | 1.9 | 50% |", credit,
	} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("%q is missing from:\n%s", want, &out)
		}
	}
	data, err := os.ReadFile(c.chart)
	if err != nil {
		t.Fatal(err)
	}
	var svg struct {
		Labels []string `xml:"text"`
	}
	if err := xml.Unmarshal(data, &svg); err != nil || strings.Contains(string(data), "NaN") {
		t.Fatalf("%v in:\n%s", err, data)
	}
	for _, want := range []string{"R&D, as many entries", "R&D, equal memory", "LRU", "fastcache", credit} {
		if !slices.Contains(svg.Labels, want) {
			t.Errorf("%q is not among the labels %q", want, svg.Labels)
		}
	}
}

func TestBadFlags(t *testing.T) {
	for want, c := range map[string]config{
		"-only is":          {recipe: smallRecipe, value: 300, only: "speed"},
		"-keys must":        {value: 300},
		"from 4 to 64000":   {recipe: smallRecipe, value: 3},
		"-memory-value":     {recipe: smallRecipe, value: 300, memoryValue: 1 << 20},
		`"spiral" is not `:  {recipe: smallRecipe, value: 300, synthetic: []string{"zipf", "spiral"}},
		"no-such-trace.bin": {recipe: smallRecipe, value: 300, files: []string{"no-such-trace.bin"}},
	} {
		if err := run(io.Discard, io.Discard, c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
