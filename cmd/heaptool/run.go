package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/cmd/internal/workload"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/asm"
	"github.com/heapkit/heapkit/internal/clock"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/snapshot"
	"github.com/heapkit/heapkit/walker"
)

const maxMutators = 1 << 12

func runCommand() *cli.Command {
	options := &gc.Options{MaxSize: 4 << 30}
	return &cli.Command{
		Name:      "run",
		Usage:     "run a workload on a collected heap",
		ArgsUsage: "WORKLOAD ARG...",
		Description: describe("The workloads are:\n"+
			"  trees N        binary trees of depth up to N, which die young\n"+
			"  churn N        a cache of 2^N entries, whose values die old\n"+
			"  graph N        one full collection of a random graph of 2^N vertices\n"+
			"  index PATH...  an inverted index of the words in real files",
			`heaptool run index "$(go env GOROOT)/src/net" -o net.heap`,
			"heaptool run churn 20 --collector concurrent --heap 256MiB --gc-log"),
		Flags: append([]cli.Flag{
			&cli.IntFlag{Name: "mutators", Usage: "run the whole workload on each of `N` goroutines, and sum the results", Value: 1},
			&cli.BoolFlag{Name: "gc-log", Usage: "print a line for each pause to stderr"},
			outputFlag("save the heap to `FILE`"), jsonFlag(),
		}, optionFlags(options)...),
		Action: func(_ context.Context, c *cli.Command) error { return run(c, *options) },
	}
}

func run(c *cli.Command, options gc.Options) error {
	args := c.Args().Slice()
	work, err := workload.Parse(args[0], args[1:])
	if err != nil {
		return usageError{err}
	}
	mutators := c.Int("mutators")
	if mutators < 1 || mutators > maxMutators {
		return usagef("--mutators must be from 1 to %d", maxMutators)
	}
	if c.IsSet("output") {
		for _, input := range args[1:] {
			if _, err := outputPath(c, input); err != nil {
				return err
			}
		}
	}
	var pauses pauseTally
	start := clock.Now()
	options.OnCollect = func(e gc.Event) {
		if pauses.add(e); c.Bool("gc-log") {
			logPause(c.ErrWriter, start, e)
		}
	}
	heap, err := gc.New(options)
	if errors.Is(err, gc.ErrBadOptions) {
		return usageError{err}
	} else if err != nil {
		return err
	}
	defer heap.Close()
	result, err := work.Run(heap, args[0], mutators)
	if err != nil {
		return err
	}
	report := newRunReport(strings.Join(args, " "), options.Collector, result, clock.Since(start), heap.Stats())
	return heap.Inspect(func(view *walker.Heap) error {
		if err := finishRun(c, view, options.Verify); err != nil {
			return err
		}
		if c.Bool("json") {
			return writeJSON(c.Writer, report)
		}
		report.write(c.Writer, pauses)
		return writeAccount(c.Writer, view)
	})
}

// finishRun saves or verifies the heap as the workload left it. Saving verifies too.
func finishRun(c *cli.Command, view *walker.Heap, verify bool) error {
	switch {
	case c.IsSet("output"):
		return snapshot.Save(c.String("output"), view)
	case verify:
		return walker.Verify(view)
	}
	return nil
}

type runReport struct {
	Workload         string       `json:"workload"`
	Collector        gc.Collector `json:"collector"`
	Kernels          string       `json:"kernels"`
	Result           uint64       `json:"result"`
	Seconds          float64      `json:"seconds"`
	Collections      int          `json:"collections"`
	FullCollections  int          `json:"full_collections"`
	Fallbacks        int          `json:"fallbacks"`
	GCSeconds        float64      `json:"gc_seconds"`
	MaxPauseSeconds  float64      `json:"max_pause_seconds"`
	FullGCSeconds    float64      `json:"full_gc_seconds"`
	Allocated        layout.Size  `json:"allocated_bytes"`
	Promoted         layout.Size  `json:"promoted_bytes"`
	Limit            layout.Size  `json:"max_bytes"`
	Live             layout.Size  `json:"live_bytes"`
	P50PauseSeconds  float64      `json:"p50_pause_seconds"`
	P99PauseSeconds  float64      `json:"p99_pause_seconds"`
	P999PauseSeconds float64      `json:"p999_pause_seconds"`
	Delays           int          `json:"delays"`
	DelaySeconds     float64      `json:"delay_seconds"`
}

func newRunReport(name string, c gc.Collector, result uint64, took time.Duration, s gc.Stats) runReport {
	percentile := func(p float64) float64 { return min(s.Pauses.Percentile(p), s.MaxPause).Seconds() }
	return runReport{
		Workload: name, Collector: c, Kernels: asm.Kernels(), Result: result, Seconds: took.Seconds(),
		Collections: s.Collections, FullCollections: s.FullCollections, Fallbacks: s.Fallbacks,
		GCSeconds: s.TotalPause.Seconds(), MaxPauseSeconds: s.MaxPause.Seconds(), FullGCSeconds: s.MaxFullPause.Seconds(),
		Allocated: s.Allocated, Promoted: s.Promoted, Limit: s.MaxSize, Live: s.Live,
		P50PauseSeconds: percentile(50), P99PauseSeconds: percentile(99), P999PauseSeconds: percentile(99.9),
		Delays: s.Delays, DelaySeconds: s.TotalDelay.Seconds(),
	}
}

func (r runReport) write(w io.Writer, pauses pauseTally) {
	fmt.Fprintf(w, "%s: result %d in %.3f s\n", printable(r.Workload), r.Result, r.Seconds)
	fmt.Fprintf(w, "%v collector, %s limit, %s kernels\n", r.Collector, formatSize(r.Limit), r.Kernels)
	fmt.Fprintf(w, "allocated %s and promoted %s; %s took %.1f%% of the time, with %s\n",
		formatSize(r.Allocated), formatSize(r.Promoted), plural(r.Collections, "pause"),
		100*r.GCSeconds/r.Seconds, plural(r.Fallbacks, "fallback"))
	if r.Collections > 0 {
		fmt.Fprintf(w, "half of the pauses were within %s, 99%% within %s and 99.9%% within %s\n",
			formatSeconds(r.P50PauseSeconds), formatSeconds(r.P99PauseSeconds), formatSeconds(r.P999PauseSeconds))
	}
	if r.Delays > 0 {
		fmt.Fprintf(w, "mutators waited for the collector %s, for %s in all\n", plural(r.Delays, "time"), formatSeconds(r.DelaySeconds))
	}
	fmt.Fprintln(w)
	pauses.write(w)
}
