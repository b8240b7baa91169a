// Malloc compares heapkit's allocators with glibc, jemalloc, mimalloc,
// modernc.org/memory and Go's make, and prints their times, ratios and memory.
// The row "floor" is the Go driver with an allocator that does nothing.
//
//	go run ./malloc [flags] TRACE...   replays traces, such as record.sh makes
//	go run ./malloc [flags]            runs the threaded patterns
//
// It needs Linux, a C compiler, libjemalloc-dev and libmimalloc-dev.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/heapkit/heapkit/cmd/bench/internal/samples"
	"github.com/heapkit/heapkit/cmd/internal/trace"
	"github.com/heapkit/heapkit/freelist"
	"github.com/heapkit/heapkit/layout"
)

type config struct {
	only                           string
	passes, rounds, threads, steps int
	samples                        bool
}

// A contender runs each job on a new heap.
type contender struct {
	name     string
	replay   func(t *trace.Trace, rounds int) (result, error)
	threaded func(p pattern, threads, steps int) (result, error) // nil unless it is thread-safe
}

type result struct {
	time   time.Duration
	memory layout.Size // zero if it is not known
}

// A job is a pattern or a trace.
type job struct {
	name string
	run  func(contender) (result, error)
	// steps is what the time is divided by, and memory turns bytes into the report's figure.
	steps  int
	memory func(layout.Size) (figure float64, isKnown bool)
}

func main() {
	var c config
	flag.StringVar(&c.only, "only", "", "the allocators to run, separated by commas (default all)")
	flag.IntVar(&c.passes, "passes", 5, "turns that each allocator takes, each with a new heap")
	flag.IntVar(&c.rounds, "rounds", 5, "replays of a trace on one heap; 1 measures a cold heap")
	flag.IntVar(&c.threads, "threads", 2, "threads in a pattern, an even number")
	flag.IntVar(&c.steps, "steps", 4_000_000, "steps of each thread in a pattern")
	flag.BoolVar(&c.samples, "samples", false, samples.FlagUsage)
	flag.Parse()
	if min(c.passes, c.rounds, c.threads, c.steps) < 1 || c.threads%2 != 0 {
		flag.Usage()
		os.Exit(2)
	}
	if err := run(os.Stdout, flag.Args(), c); err != nil {
		log.Fatal(err)
	}
}

func run(w io.Writer, paths []string, c config) error {
	dir, err := os.MkdirTemp("", "malloc")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	all, err := contenders(dir, func(name string) bool { return c.only == "" || slices.Contains(strings.Split(c.only, ","), name) })
	if err != nil {
		return err
	}
	var r report
	if len(paths) == 0 {
		r, err = runPatterns(slices.DeleteFunc(all, func(c contender) bool { return c.threaded == nil }), c)
	} else {
		r, err = runTraces(all, paths, c)
	}
	switch {
	case err != nil:
		return err
	case c.samples:
		return r.set.Write(w)
	}
	return r.write(w)
}

func runPatterns(all []contender, c config) (report, error) {
	r := report{kind: "Threads", timeUnit: "ns/step", memoryUnit: "peak-MiB", contenders: all, set: samples.Set{}}
	for _, p := range patterns {
		run := func(who contender) (result, error) { return who.threaded(p, c.threads, c.steps) }
		mebibytes := func(size layout.Size) (float64, bool) { return float64(size) / (1 << 20), true }
		if err := r.takeTurns(job{p.name, run, c.steps, mebibytes}, c.passes); err != nil {
			return r, err
		}
	}
	return r, nil
}

func runTraces(all []contender, paths []string, c config) (report, error) {
	r := report{kind: "Traces", timeUnit: "ns/op", memoryUnit: "fragmentation-%", contenders: all, set: samples.Set{}}
	for _, path := range paths {
		t, err := read(path)
		if err != nil {
			return r, fmt.Errorf("%s: %w", path, err)
		}
		name, _, _ := strings.Cut(filepath.Base(path), ".")
		run := func(who contender) (result, error) { return who.replay(t, c.rounds) }
		fragmentation := func(footprint layout.Size) (float64, bool) {
			return 100 * (float64(footprint)/float64(t.PeakObjects) - 1), footprint > 0
		}
		if err := r.takeTurns(job{name, run, len(t.Ops), fragmentation}, c.passes); err != nil {
			return r, err
		}
	}
	return r, nil
}

// medianRound times play, and calls freeAll after each round.
func medianRound(rounds int, play, freeAll func() error) (result, error) {
	times := make(samples.Series, rounds)
	for i := range times {
		start := time.Now()
		err := play()
		times[i] = float64(time.Since(start))
		if err := errors.Join(err, freeAll()); err != nil {
			return result{}, err
		}
	}
	return result{time: time.Duration(times.Median())}, nil
}

func contenders(dir string, wanted func(name string) bool) ([]contender, error) {
	var all []contender
	for _, p := range []freelist.Policy{freelist.Segregated, freelist.FirstFit, freelist.NextFit, freelist.BestFit} {
		all = append(all, singleThreaded(p))
	}
	all = append(all, threadSafe("local", throughLocal), threadSafe("shared", direct), floor())
	for _, peer := range [][2]string{{"glibc", "c"}, {"jemalloc", "jemalloc"}, {"mimalloc", "mimalloc"}} {
		if wanted(peer[0]) {
			c, err := native(dir, peer[0], peer[1])
			if err != nil {
				return nil, err
			}
			all = append(all, c)
		}
	}
	all = append(all, contender{name: "modernc", replay: replayModernc}, contender{name: "make", replay: replayMake})
	return slices.DeleteFunc(all, func(c contender) bool { return !wanted(c.name) }), nil
}

func read(path string) (*trace.Trace, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return trace.Read(f)
}
