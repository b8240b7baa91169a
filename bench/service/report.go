package main

import (
	"fmt"
	"slices"
	"strings"
)

// A column is one figure of the table.
type column struct {
	title, format string
	figure        func(result) float64
}

var (
	throughputColumns = []column{
		{"Thousand requests a second", "%.0f", func(r result) float64 { return r.PerSecond / 1000 }},
	}
	latencyColumns = []column{
		{"p99, ms", "%.2f", func(r result) float64 { return milliseconds(r.P99) }},
		{"p99.9, ms", "%.2f", func(r result) float64 { return milliseconds(r.P999) }},
		{"Max, ms", "%.2f", func(r result) float64 { return milliseconds(r.Max) }},
	}
	storeColumns = []column{
		{"Peak MiB", "%.0f", func(r result) float64 { return float64(r.Resident) / (1 << 20) }},
		{"Misses", "%.2f%%", func(r result) float64 { return 100 * float64(r.Misses) / float64(max(r.Reads, 1)) }},
	}
	heapColumns = []column{
		{"Pauses", "%.0f", func(r result) float64 { return float64(r.Heap.Pauses) }},
		{"Pause p99, ms", "%.2f", func(r result) float64 { return milliseconds(r.Heap.P99) }},
		{"Longest, ms", "%.2f", func(r result) float64 { return milliseconds(r.Heap.Longest) }},
		{"With safepoint, ms", "%.2f", func(r result) float64 { return milliseconds(r.Heap.LongestStop) }},
		{"Longest delay, ms", "%.2f", func(r result) float64 { return milliseconds(r.Heap.LongestDelay) }},
		{"Fallbacks", "%g", func(r result) float64 { return float64(r.Heap.Fallbacks) }},
		{"Refusals", "%g", func(r result) float64 { return float64(r.Heap.Refusals) }},
		cyclesColumn(filling), cyclesColumn(throughput), cyclesColumn(latency),
		{"Live MiB", "%.0f", func(r result) float64 { return float64(r.Heap.Live) / (1 << 20) }},
		{"Full", "%.1f%%", func(r result) float64 { return 100 * float64(r.Heap.Live) / float64(r.Heap.MaxSize) }},
	}
)

func cyclesColumn(s stage) column {
	return column{"Cycles, " + s.String(), "%g", func(r result) float64 { return float64(r.Heap.Cycles[s]) }}
}

// report returns a line that says what was run, and a Markdown table of medians with their spreads.
func report(s settings, all []series) string {
	var common []column
	if s.Throughput > 0 {
		common = append(common, throughputColumns...)
	}
	if s.Latency > 0 {
		common = append(common, latencyColumns...)
	}
	common = append(common, storeColumns...)
	columns := slices.Concat(common, heapColumns)

	var out strings.Builder
	fmt.Fprintf(&out, "%s. Rounds: %d.\n\n| Store |", s.describe(), len(all[0].results))
	for _, c := range columns {
		fmt.Fprintf(&out, " %s |", c.title)
	}
	fmt.Fprintf(&out, "\n|---|%s\n", strings.Repeat("--:|", len(columns)))
	for _, row := range all {
		fmt.Fprintf(&out, "| %s |", row.name)
		for i, c := range columns {
			if i < len(common) || row.heapkit {
				median, spread := row.median(c.figure)
				if fmt.Fprintf(&out, " "+c.format, median); spread > 0 {
					fmt.Fprintf(&out, " (%.0f%%)", 100*spread)
				}
			}
			out.WriteString(" |")
		}
		out.WriteString("\n")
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
