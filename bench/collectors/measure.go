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

	"github.com/heapkit/heapkit/cmd/bench/internal/samples"
)

// A series is one peer's runs of one workload.
type series struct {
	peer
	result           uint64
	seconds, peakMiB samples.Series
}

// measure gives each peer a turn in each round, and checks that all results agree.
func measure(dir string, w workload, chosen []peer, rounds int) (all []*series, err error) {
	for _, p := range chosen {
		if p.only == "" || p.only == w.name {
			all = append(all, &series{peer: p})
		}
	}
	var first series
	for _, i := range samples.Turns(rounds, len(all)) {
		s := all[i]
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
	s.result, s.seconds, s.peakMiB = *printed.Result, append(s.seconds, seconds), append(s.peakMiB, float64(resident>>20))
	return nil
}

// writeSamples prints every run.
func writeSamples(out io.Writer, w workload, all []*series) error {
	set := samples.Set{}
	for _, s := range all {
		name := fmt.Sprintf("Peers/%s/%s", w, s)
		set.Add(name, "s", s.seconds...)
		set.Add(name, "peak-MiB", s.peakMiB...)
	}
	return set.Write(out)
}

// fastest returns the series with the lowest median among those named, or nil.
func fastest(all []*series, names ...string) *series {
	named := slices.DeleteFunc(slices.Clone(all), func(s *series) bool { return !slices.Contains(names, s.name) })
	if len(named) == 0 {
		return nil
	}
	return slices.MinFunc(named, func(a, b *series) int { return cmp.Compare(a.seconds.Median(), b.seconds.Median()) })
}

// report prints a table. A ratio is how many times as fast the row is as the
// column, as the median over the rounds. Of HotSpot's collectors, only the fastest has a column.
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
		median, least, most := s.seconds.Median(), slices.Min(s.seconds), slices.Max(s.seconds)
		fmt.Fprintf(table, "\n%s\t%.3f\t%.3f\t%.3f\t%.0f%%\t%.0f\t", s, median, least, most, s.seconds.Spread(), s.peakMiB.Median())
		for _, base := range bases {
			fmt.Fprintf(table, "%.2fx\t", base.seconds.Over(s.seconds).Median())
		}
	}
	fmt.Fprint(table, "\n\n")
	return table.Flush()
}
