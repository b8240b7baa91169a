package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/cmd/internal/trace"
	"github.com/heapkit/heapkit/freelist"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/snapshot"
	"github.com/heapkit/heapkit/walker"
)

func allocatorNames() []string { return []string{"bump", "first", "next", "best", "segregated"} }

func replayCommand() *cli.Command {
	return &cli.Command{
		Name:      "replay",
		Usage:     "replay a malloc trace on each allocator",
		ArgsUsage: "[TRACE]",
		Description: describe("TRACE is a .rep file, a glibc mtrace log or a valgrind --trace-malloc=yes log,\n"+
			"plain or gzipped. If it is - or missing, it is read from standard input. Time is\n"+
			"the best round's; footprint is the first round's. Each heap is then verified.",
			"heaptool replay git.rep.gz", "valgrind --trace-malloc=yes ls 2>&1 | heaptool replay - --allocator best -o peak.heap"),
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "allocator", Usage: "`NAME` is " + strings.Join(allocatorNames(), ", ") + " or all", Value: "all"},
			&cli.IntFlag{Name: "rounds", Usage: "replay `N` times on one heap", Value: 5},
			sizeFlag("heap", "limit each heap to `SIZE` (default: 8 GiB, or four times the trace's peak)", 0),
			outputFlag("save the heap at its peak to `FILE`; with all allocators, that of segregated"),
			jsonFlag(),
		},
		Action: replay,
	}
}

// replayRow is one allocator's result. After an error, the last three figures
// are zero.
type replayRow struct {
	Allocator     string      `json:"allocator"`
	Ops           int         `json:"ops"`
	PeakRequested layout.Size `json:"peak_requested_bytes"`
	EndRequested  layout.Size `json:"end_requested_bytes"`
	PeakObjects   layout.Size `json:"peak_object_bytes"`
	UntracedFrees int         `json:"untraced_frees"`
	FailedAllocs  int         `json:"failed_allocations"`
	Footprint     layout.Size `json:"footprint_bytes"`
	Fragmentation float64     `json:"fragmentation"`
	NsPerOp       float64     `json:"ns_per_op"`
	Error         string      `json:"error,omitempty"`
	Skipped       bool        `json:"skipped,omitempty"` // Error says why, and the command has not failed
	Warnings      []string    `json:"warnings,omitempty"`
}

func replay(_ context.Context, c *cli.Command) error {
	names, path, err := replayArguments(c)
	if err != nil {
		return err
	}
	t, err := readTrace(c.ErrWriter, path)
	if err != nil {
		return err
	}
	// A bump allocator uses nothing twice, and must stop before the machine does.
	maxSize := cmp.Or(sizeOf(c, "heap"), min(max(8<<30, 4*t.PeakObjects), layout.MaxHeap))
	var rows []replayRow
	var failures []error
	for _, name := range names {
		row, err := replayOn(name, maxSize, t, c.Int("rounds"))
		if err != nil {
			row.Error, row.Skipped = err.Error(), errors.Is(err, errBumpNeed) && !c.IsSet("heap")
		}
		// A skipped row is a failure only if -o has no other heap to save.
		if err != nil && (!row.Skipped || c.IsSet("output") && len(names) == 1) {
			failures = append(failures, fmt.Errorf("%s: %w", name, err))
		}
		rows = append(rows, row)
	}
	if c.Bool("json") {
		failures = append(failures, writeJSON(c.Writer, rows))
	} else {
		writeReplay(c.Writer, t, rows)
	}
	if last := rows[len(rows)-1]; c.IsSet("output") && last.Error == "" {
		save := func(a alloc.Allocator) error { return savePeak(a, t, c.String("output")) }
		failures = append(failures, withAllocator(last.Allocator, maxSize, save))
	}
	return errors.Join(failures...)
}

func replayArguments(c *cli.Command) (allocators []string, path string, err error) {
	args := c.Args().Slice()
	path, allocators = append(args, "-")[0], allocatorNames()
	stdin, err := os.Stdin.Stat()
	switch name, size := c.String("allocator"), sizeOf(c, "heap"); {
	case len(args) == 0 && (err != nil || stdin.Mode()&os.ModeCharDevice != 0):
		return nil, "", usagef("missing TRACE")
	case c.Int("rounds") < 1:
		return nil, "", usagef("--rounds must be at least 1")
	case c.IsSet("heap") && (size < layout.ArrayHeader || size > layout.MaxHeap):
		return nil, "", usagef("--heap must lie between %s and %s", formatSize(layout.ArrayHeader), formatSize(layout.MaxHeap))
	case slices.Contains(allocators, name):
		allocators = []string{name}
	case name != "all":
		return nil, "", usagef("unknown allocator %q: choose from %s and all", name, strings.Join(allocators, ", "))
	}
	if c.IsSet("output") {
		if _, err := outputPath(c, path); err != nil {
			return nil, "", err
		}
	}
	return allocators, path, nil
}

func readTrace(warnings io.Writer, path string) (t *trace.Trace, err error) {
	in, name := os.Stdin, "standard input"
	if path != "-" {
		if in, err = os.Open(path); err != nil {
			return nil, err
		}
		defer in.Close()
		name = path
	}
	if t, err = trace.Read(in); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	for _, line := range t.Warnings {
		writeWarning(warnings, name, line)
	}
	return t, nil
}

// withAllocator calls f with a new allocator.
func withAllocator(name string, maxSize layout.Size, f func(alloc.Allocator) error) (err error) {
	var a alloc.Allocator
	var policy freelist.Policy
	if name == "bump" {
		a, err = alloc.NewBump(alloc.Options{MaxSize: maxSize})
	} else if err = policy.UnmarshalText([]byte(name)); err == nil {
		a, err = freelist.New(freelist.Options{Policy: policy, MaxSize: maxSize})
	}
	if err != nil {
		return fmt.Errorf("%w; try a smaller --heap", err)
	}
	defer a.Close() // in debug mode it would report the blocks left live on purpose
	return f(a)
}

var errBumpNeed = errors.New("bump reuses nothing")

func replayOn(name string, maxSize layout.Size, t *trace.Trace, rounds int) (replayRow, error) {
	row := replayRow{
		Allocator: name, Ops: len(t.Ops), UntracedFrees: t.UntracedFrees, FailedAllocs: t.FailedAllocs,
		PeakRequested: t.PeakRequested, EndRequested: t.EndRequested, PeakObjects: t.PeakObjects, Warnings: t.Warnings,
	}
	if name == "bump" {
		if need, err := t.BumpNeed(maxSize); err != nil {
			return row, fmt.Errorf("%w: %w, so it needs %s and --heap is %s", err, errBumpNeed, formatSize(need), formatSize(maxSize))
		}
	}
	err := withAllocator(name, maxSize, func(a alloc.Allocator) error {
		r, err := t.Replay(a, rounds)
		if err == nil {
			row.Footprint = r.Footprint
			row.Fragmentation = float64(r.Footprint-t.PeakObjects) / float64(max(t.PeakObjects, 1))
			row.NsPerOp = math.Round(100*float64(r.Best)/float64(max(len(t.Ops), 1))) / 100
		}
		return err
	})
	return row, err
}

func savePeak(a alloc.Allocator, t *trace.Trace, path string) error {
	if err := t.On(a).Play(t.OpsToPeak); err != nil {
		return err
	}
	return a.Inspect(func(h *walker.Heap) error { return snapshot.Save(path, h) })
}

func writeReplay(w io.Writer, t *trace.Trace, rows []replayRow) {
	fmt.Fprintf(w, "%s trace: %s; %s bytes requested at the peak, %s with headers, %s at the end\n", t.Format,
		plural(len(t.Ops), "operation"), formatCount(t.PeakRequested), formatCount(t.PeakObjects), formatCount(t.EndRequested))
	if t.UntracedFrees > 0 {
		fmt.Fprintf(w, "left out: %s of memory allocated before tracing began, or by a call that is not shown\n", plural(t.UntracedFrees, "free"))
	}
	if t.FailedAllocs > 0 {
		fmt.Fprintf(w, "left out: %s that failed in the program\n", plural(t.FailedAllocs, "allocation"))
	}
	fmt.Fprintln(w)
	table := newTable("lrrrrl", "ALLOCATOR", "NS/OP", "FOOTPRINT", "HEADER OVERHEAD", "FRAGMENTATION")
	headers := formatShare(t.PeakObjects-t.PeakRequested, t.PeakRequested)
	for _, r := range rows {
		if r.Skipped {
			r.Error = "skipped: " + r.Error
		}
		if r.Error != "" {
			table.add(r.Allocator, "-", "-", headers, "-", r.Error)
			continue
		}
		table.add(r.Allocator, fmt.Sprintf("%.1f", r.NsPerOp), formatSize(r.Footprint), headers, fmt.Sprintf("%.1f%%", 100*r.Fragmentation))
	}
	table.write(w)
}
