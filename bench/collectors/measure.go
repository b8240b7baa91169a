package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"syscall"
	"text/tabwriter"
	"time"
)

// A series is one peer's runs of one workload.
type series struct {
	peer
	result   uint64
	seconds  []float64
	resident int64 // the highest peak of any run, in bytes
}

// measure gives each peer a turn in each round, and checks that all results agree.
func measure(dir string, w workload, chosen []peer, rounds int) (all []*series, err error) {
	for _, p := range chosen {
		if p.only == "" || p.only == w.name {
			all = append(all, &series{peer: p})
		}
	}
	var first series
	for range rounds {
		for _, s := range all {
			if err := s.add(s.command(filepath.Join(dir, s.program), w), w); err != nil {
				return nil, err
			}
			if first.seconds == nil {
				first = *s
			}
			if s.result != first.result {
				return nil, fmt.Errorf("%s %d: %s gives %d, but %s gave %d", w, w.n, s, s.result, first, first.result)
			}
		}
	}
	return all, nil
}

// add runs the program once.
func (s *series) add(cmd *exec.Cmd, w workload) error {
	start := time.Now()
	out, err := output(cmd)
	seconds := time.Since(start).Seconds()
	if err != nil {
		return err
	}
	var printed struct {
		Result *uint64 `json:"result"`
		Full   float64 `json:"full_gc_seconds"`
	}
	if json.Unmarshal(out, &printed) != nil || printed.Result == nil || w.collectionOnly && printed.Full <= 0 {
		return fmt.Errorf("%v: unexpected output %q", cmd, out)
	}
	if w.collectionOnly {
		seconds = printed.Full
	}
	resident := cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss
	if runtime.GOOS != "darwin" {
		resident <<= 10
	}
	s.result, s.seconds, s.resident = *printed.Result, append(s.seconds, seconds), max(s.resident, resident)
	return nil
}

func (s *series) median() float64 {
	sorted := slices.Sorted(slices.Values(s.seconds))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// fastest returns the series with the lowest median among those named, or nil.
func fastest(all []*series, names ...string) *series {
	named := slices.DeleteFunc(slices.Clone(all), func(s *series) bool { return !slices.Contains(names, s.name) })
	if len(named) == 0 {
		return nil
	}
	return slices.MinFunc(named, func(a, b *series) int { return cmp.Compare(a.median(), b.median()) })
}

// report prints a table. A ratio is how many times as fast the row is as the
// column, and of HotSpot's collectors only the fastest has a column.
func report(out io.Writer, w workload, all []*series) error {
	if len(all) == 0 {
		return nil
	}
	timed := "the whole process"
	if w.collectionOnly {
		timed = "the full collection"
	}
	fmt.Fprintf(out, "%s %d, heap %d MiB, result %d: seconds for %s, rounds: %d\n", w, w.n, w.heapMiB, all[0].result, timed, len(all[0].seconds))
	bases := []*series{fastest(all, "go"), fastest(all, "boehm"), fastest(all, "serial", "parallel", "g1"), fastest(all, "floor")}
	bases = slices.DeleteFunc(bases, func(s *series) bool { return s == nil })

	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprint(table, "\tmedian\tmin\tmax\tspread\tpeak MiB\t")
	for _, base := range bases {
		fmt.Fprintf(table, "over %s\t", base)
	}
	for _, s := range all {
		median, least, most := s.median(), slices.Min(s.seconds), slices.Max(s.seconds)
		fmt.Fprintf(table, "\n%s\t%.3f\t%.3f\t%.3f\t%.0f%%\t%d\t", s, median, least, most, 100*(most-least)/median, s.resident>>20)
		for _, base := range bases {
			fmt.Fprintf(table, "%.2fx\t", base.median()/median)
		}
	}
	fmt.Fprint(table, "\n\n")
	return table.Flush()
}
