package main

import (
	"fmt"
	"strings"

	"github.com/heapkit/heapkit/cmd/bench/internal/samples"
)

// A column is one figure of the table.
type column struct {
	title  string
	unit   samples.Unit
	format string
	figure func(result) float64
}

var (
	throughputColumns = []column{
		{"Thousand requests a second", "krequests/s", "%.0f", func(r result) float64 { return r.PerSecond / 1000 }},
	}
	latencyColumns = []column{
		{"p99, ms", "p99-ms", "%.2f", func(r result) float64 { return milliseconds(r.P99) }},
		{"p99.9, ms", "p99.9-ms", "%.2f", func(r result) float64 { return milliseconds(r.P999) }},
		{"Max, ms", "max-ms", "%.2f", func(r result) float64 { return milliseconds(r.Max) }},
	}
	storeColumns = []column{
		{"Peak MiB", "peak-MiB", "%.0f", func(r result) float64 { return float64(r.Resident) / (1 << 20) }},
		{"Misses", "misses-%", "%.2f%%", func(r result) float64 { return 100 * float64(r.Misses) / float64(max(r.Reads, 1)) }},
	}
	heapColumns = []column{
		{"Pauses", "pauses", "%.0f", func(r result) float64 { return float64(r.Heap.Pauses) }},
		{"Pause p99, ms", "pause-p99-ms", "%.2f", func(r result) float64 { return milliseconds(r.Heap.P99) }},
		{"Longest, ms", "longest-pause-ms", "%.2f", func(r result) float64 { return milliseconds(r.Heap.Longest) }},
		{"With safepoint, ms", "longest-stop-ms", "%.2f", func(r result) float64 { return milliseconds(r.Heap.LongestStop) }},
		{"Longest delay, ms", "longest-delay-ms", "%.2f", func(r result) float64 { return milliseconds(r.Heap.LongestDelay) }},
		{"Fallbacks", "fallbacks", "%g", func(r result) float64 { return float64(r.Heap.Fallbacks) }},
		{"Refusals", "refusals", "%g", func(r result) float64 { return float64(r.Heap.Refusals) }},
		cyclesColumn(filling), cyclesColumn(throughput), cyclesColumn(latency),
		{"Live MiB", "live-MiB", "%.0f", func(r result) float64 { return float64(r.Heap.Live) / (1 << 20) }},
		{"Full", "full-%", "%.1f%%", func(r result) float64 { return 100 * float64(r.Heap.Live) / float64(r.Heap.MaxSize) }},
	}
)

func cyclesColumn(s stage) column {
	return column{"Cycles, " + s.String(), samples.Unit(s.String() + "-cycles"), "%g", func(r result) float64 { return float64(r.Heap.Cycles[s]) }}
}

// columns returns the figures that a store has after a run with these settings.
func (s settings) columns(isHeap bool) (all []column) {
	if s.Throughput > 0 {
		all = append(all, throughputColumns...)
	}
	if s.Latency > 0 {
		all = append(all, latencyColumns...)
	}
	all = append(all, storeColumns...)
	if isHeap {
		all = append(all, heapColumns...)
	}
	return all
}

// samplesOf returns the figures of every run.
func samplesOf(s settings, all []series) samples.Set {
	set := samples.Set{}
	for _, row := range all {
		for _, c := range s.columns(row.heapkit) {
			set.Add("Service/"+row.name, c.unit, row.of(c.figure)...)
		}
	}
	return set
}

// report returns a line that says what was run, and a Markdown table of medians with their spreads.
func report(s settings, all []series) string {
	columns := s.columns(true)
	var out strings.Builder
	fmt.Fprintf(&out, "%s. Rounds: %d.\n\n| Store |", s.describe(), len(all[0].results))
	for _, c := range columns {
		fmt.Fprintf(&out, " %s |", c.title)
	}
	fmt.Fprintf(&out, "\n|---|%s\n", strings.Repeat("--:|", len(columns)))
	for _, row := range all {
		fmt.Fprintf(&out, "| %s |", row.name)
		own := s.columns(row.heapkit)
		for _, c := range own {
			values := row.of(c.figure)
			fmt.Fprintf(&out, " "+c.format, values.Median())
			if spread := values.Spread(); spread > 0 {
				fmt.Fprintf(&out, " (%.0f%%)", spread)
			}
			out.WriteString(" |")
		}
		out.WriteString(strings.Repeat(" |", len(columns)-len(own)) + "\n")
	}
	return out.String()
}

func (s settings) describe() string {
	if s.Mix == driftingMix {
		return fmt.Sprintf("Drifting mix: %d MiB kept %d%% full and turned over %g times a stage, latency at %d requests a second",
			s.HeapMiB, s.Full, s.Turnover, s.Rate)
	}
	return fmt.Sprintf("Steady mix: %d records in %d MiB, throughput for %v, latency for %v at %d requests a second",
		s.Records, s.limit()>>20, s.Throughput, s.Latency, s.Rate)
}
