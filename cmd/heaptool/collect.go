package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/cmd/internal/analysis/dialects"
	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/clock"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/snapshot"
	"github.com/heapkit/heapkit/walker"
)

func collectCommand() *cli.Command {
	return &cli.Command{
		Name:      "collect",
		Usage:     "run a full collection on a heap, and save what survives",
		ArgsUsage: "FILE",
		Description: describe("Keeps every root, and clears the weak references to what dies. Of a JVM's heap it\n"+
			"keeps what soft references and pending finalizers hold. The result is a snapshot.", "heaptool collect app.hprof -o live.heap --collector compact"),
		Flags: withDumpFlags(
			outputFlag("save the snapshot to `FILE` (required)"),
			&cli.StringFlag{Name: "collector", Value: gc.Generational.String(), Usage: fmt.Sprintf("use the collector `NAME`, one of %v", gc.Collectors())},
			sizeFlag("heap", "limit the heap to `SIZE`, in place of one that fits FILE", 0),
			jsonFlag(),
		),
		Action: collect,
	}
}

type collectJSON struct {
	Collector    gc.Collector `json:"collector"`
	Objects      int64        `json:"objects"`
	Bytes        layout.Size  `json:"bytes"`
	FreedObjects int64        `json:"freed_objects"`
	FreedBytes   layout.Size  `json:"freed_bytes"`
	Seconds      float64      `json:"gc_seconds"`
}

func collect(_ context.Context, c *cli.Command) error {
	args := c.Args().Slice()
	output, err := outputPath(c, args[0])
	if err != nil {
		return err
	}
	options := gc.Options{MaxSize: sizeOf(c, "heap")}
	if err := options.Collector.UnmarshalText([]byte(c.String("collector"))); err != nil {
		return usageError{err}
	}
	heap, before, err := loadLive(c, args[0], options)
	if err != nil {
		return err
	}
	defer heap.Close()
	start := clock.Now()
	if err := heap.Collect(); err != nil {
		return err
	}
	elapsed := clock.Since(start)
	var kept walker.Tally
	err = heap.Inspect(func(h *walker.Heap) error {
		after, err := newAccount(h, dialects.Of(h, hprof.Sizes{}))
		if err != nil {
			return err
		}
		kept = after.Objects
		return snapshot.Save(output, h)
	})
	if err != nil {
		return err
	}
	result := collectJSON{options.Collector, kept.Count, kept.Bytes, before.Count - kept.Count, before.Bytes - kept.Bytes, elapsed.Seconds()}
	if c.Bool("json") {
		return writeJSON(c.Writer, result)
	}
	fmt.Fprintf(c.Writer, "%v: freed %s (%s) and kept %s (%s) in %v; saved %s\n", result.Collector,
		plural(result.FreedObjects, "object"), formatSize(result.FreedBytes), plural(kept.Count, "object"), formatSize(kept.Bytes),
		elapsed.Round(10*time.Microsecond), printable(output))
	return nil
}

// loadLive copies a FILE into a collected heap, and counts the objects in FILE.
func loadLive(c *cli.Command, path string, options gc.Options) (heap *gc.Heap, objects walker.Tally, err error) {
	in, err := openHeap(c, path)
	if err != nil {
		return nil, objects, err
	}
	defer in.Close()
	hist, err := newAccount(in.heap, in.dialect)
	if err != nil {
		return nil, objects, corrupt(path, err)
	}
	if slices.ContainsFunc(in.heap.Klasses.All(), hasAmbiguousWords) {
		if !options.Collector.Capabilities().ConservativeObjects {
			return nil, objects, fmt.Errorf("%s has objects with ambiguous words, which the %v collector cannot scan: try --collector %v",
				path, options.Collector, gc.Compact)
		}
		options.ConservativeObjects, options.InteriorPointers = true, true
	}
	if heap, err = gc.Load(in.dialect.Standalone(), options); errors.Is(err, gc.ErrBadOptions) {
		return nil, objects, usageError{err}
	} else if err != nil {
		return nil, objects, corrupt(path, err)
	}
	return heap, hist.Objects, nil
}

func hasAmbiguousWords(k *layout.Klass) bool {
	return slices.ContainsFunc(k.OopMap, func(b layout.Block) bool { return b.Type == layout.Ambiguous })
}
