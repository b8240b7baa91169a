package main

import (
	"encoding/xml"
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// TestMain lets the test binary stand in for the program when it is given a job.
func TestMain(m *testing.M) {
	if os.Getenv(jobVariable) != "" {
		main()
		return
	}
	m.Run()
}

func small(mix mixName) settings {
	return settings{
		Goroutines: 2, Largest: usualLargest,
		Mix: mix, Throughput: 50 * time.Millisecond, Latency: 50 * time.Millisecond, Rate: 200_000,
		Records: 5000, HeapMiB: 8, Full: 60, Turnover: 3,
	}
}

func measureAll(t *testing.T, s settings) []series {
	t.Helper()
	chosen, err := choose("", s.Mix)
	if err != nil {
		t.Fatal(err)
	}
	var progress strings.Builder
	all, err := measure(&progress, s, chosen, 1)
	if err != nil {
		t.Fatalf("%v\n%s", err, &progress)
	}
	return all
}

func TestSteady(t *testing.T) {
	s := small(steadyMix)
	s.Throughput = 0 // The number of requests is then fixed.
	for _, row := range measureAll(t, s) {
		r := row.results[0]
		if r.Reads < 6800 || r.Reads > 7200 || r.Misses != 0 {
			t.Errorf("%s: %d reads and %d misses in 10000 requests", row.name, r.Reads, r.Misses)
		}
		if each := int(r.Heap.Live) / s.Records; row.drifts && (each < 180 || each > 250) {
			t.Errorf("%s: a record takes %d bytes, so five million are not about 1 GiB", row.name, each)
		}
	}
}

func TestDrifting(t *testing.T) {
	s := small(driftingMix)
	for _, row := range measureAll(t, s) {
		h := row.results[0].Heap
		if full := 100 * float64(h.Live) / float64(h.MaxSize); math.Abs(full-float64(s.Full)) > 2 {
			t.Errorf("%s: the heap is %.1f%% full, want %d%%", row.name, full, s.Full)
		}
		if h.Cycles[throughput] == 0 || h.Cycles[latency] == 0 {
			t.Errorf("%s: cycles by stage are %v, want some in each drift", row.name, h.Cycles)
		}
	}
}

func TestOutputs(t *testing.T) {
	dir := t.TempDir()
	c := config{settings: small(steadyMix), stores: "map,compact", rounds: 2, chart: filepath.Join(dir, "chart.svg")}
	c.Pauses, c.CPUProfile = true, filepath.Join(dir, "cpu")
	var out, progress strings.Builder
	if err := run(&out, &progress, c); err != nil {
		t.Fatalf("%v\n%s", err, &progress)
	}
	if !strings.Contains(out.String(), "\n| compact | ") || !strings.Contains(progress.String(), "(explicit)") {
		t.Errorf("a row or a pause is missing:\n%s%s", &progress, &out)
	}
	if _, err := os.Stat(c.CPUProfile + "-map.pprof"); err != nil {
		t.Error(err)
	}
	data, err := os.ReadFile(c.chart)
	if err != nil {
		t.Fatal(err)
	}
	var svg struct {
		Labels []string `xml:"text"`
	}
	if err := xml.Unmarshal(data, &svg); err != nil {
		t.Fatal(err)
	}
	if got := strings.Join(svg.Labels, " "); !strings.Contains(got, "p50 p90 p99 p99.9 p99.99") || !strings.HasSuffix(got, "map compact") {
		t.Errorf("the chart's labels are %q", got)
	}
}

func TestBadFlags(t *testing.T) {
	for want, c := range map[string]config{
		"-mix is":         {settings: small("random"), rounds: 1},
		"be positive":     {settings: small(steadyMix)},
		`"otter" is not `: {settings: small(driftingMix), rounds: 1, stores: "otter"},
	} {
		if err := run(io.Discard, io.Discard, c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// A faultyStore calls fault on each reply.
type faultyStore struct {
	store
	fault func(*reply)
}

func (s faultyStore) get(k key, out *reply) error {
	defer s.fault(out)
	return s.store.get(k, out)
}

func TestCorruptionFailsTheRun(t *testing.T) {
	for part, fault := range map[string]func(*reply){
		"version": func(r *reply) { r.version++ },
		"name":    func(r *reply) { r.name[0]++ },
		"value":   func(r *reply) { r.value[steadyValue-1]++ },
		"tag":     func(r *reply) { r.tags[len(r.tags)-1][0]++ },
		"tags":    func(r *reply) { r.tags = r.tags[:len(r.tags)-1] },
	} {
		j := job{settings: small(steadyMix)}
		sound, err := openMap(j.settings)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := j.drive(faultyStore{sound, fault}, func(stage) {}); !errors.Is(err, errWrong) {
			t.Errorf("with a wrong %s: got %v, want %v", part, err, errWrong)
		}
	}
}

func TestHistogram(t *testing.T) {
	var odd, even histogram
	for i := time.Duration(1); i < 100_000; i += 2 {
		odd.add(i * time.Microsecond)
		even.add((i + 1) * time.Microsecond)
	}
	odd.merge(&even)
	for p, want := range map[percentile]time.Duration{p50: 50_000, p90: 90_000, p99: 99_000, p9999: 99_990} {
		want *= time.Microsecond
		if got := odd.at(p); got < want || got > want+want/100 {
			t.Errorf("one in %v: got %v, want %v or up to 1%% more", p, got, want)
		}
	}
}
