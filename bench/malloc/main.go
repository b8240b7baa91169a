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
	"cmp"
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

	"github.com/heapkit/heapkit/cmd/internal/trace"
	"github.com/heapkit/heapkit/freelist"
	"github.com/heapkit/heapkit/layout"
)

type config struct {
	only                           string
	passes, rounds, threads, steps int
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

// summary is the median time and the median memory of several results.
type summary struct {
	result
	spread float64 // the range of the times, in percent of their median
}

func main() {
	var c config
	flag.StringVar(&c.only, "only", "", "the allocators to run, separated by commas (default all)")
	flag.IntVar(&c.passes, "passes", 5, "turns that each allocator takes, each with a new heap")
	flag.IntVar(&c.rounds, "rounds", 5, "replays of a trace on one heap; 1 measures a cold heap")
	flag.IntVar(&c.threads, "threads", 2, "threads in a pattern, an even number")
	flag.IntVar(&c.steps, "steps", 4_000_000, "steps of each thread in a pattern")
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
	if len(paths) == 0 {
		return runPatterns(w, slices.DeleteFunc(all, func(c contender) bool { return c.threaded == nil }), c)
	}
	return runTraces(w, all, paths, c)
}

func runPatterns(w io.Writer, all []contender, c config) error {
	var times, spreads, memory table
	for _, p := range patterns {
		results, err := takeTurns(all, c.passes, func(who contender) (result, error) { return who.threaded(p, c.threads, c.steps) })
		if err != nil {
			return fmt.Errorf("%s: %w", p.name, err)
		}
		for i, r := range results {
			times.add(all[i].name, p.name, float64(r.time)/float64(c.steps))
			spreads.add(all[i].name, p.name, r.spread)
			memory.add(all[i].name, p.name, float64(r.memory)/(1<<20))
		}
	}
	return errors.Join(times.writeWithRatios(w, "ns/step"), spreads.write(w, "spread", "%.0f%%"), memory.write(w, "peak MiB", "%.1f"))
}

func runTraces(w io.Writer, all []contender, paths []string, c config) error {
	var times, spreads, fragmentation table
	for _, path := range paths {
		t, err := read(path)
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		results, err := takeTurns(all, c.passes, func(who contender) (result, error) { return who.replay(t, c.rounds) })
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		name, _, _ := strings.Cut(filepath.Base(path), ".")
		for i, r := range results {
			times.add(all[i].name, name, float64(r.time)/float64(len(t.Ops)))
			spreads.add(all[i].name, name, r.spread)
			if r.memory > 0 {
				fragmentation.add(all[i].name, name, 100*(float64(r.memory)/float64(t.PeakObjects)-1))
			}
		}
	}
	return errors.Join(times.writeWithRatios(w, "ns/op"), spreads.write(w, "spread", "%.0f%%"), fragmentation.write(w, "fragmentation", "%.1f%%"))
}

// takeTurns has the contenders do a job in turn, and sums up the passes of each.
func takeTurns(all []contender, passes int, job func(contender) (result, error)) ([]summary, error) {
	times, memory := make([][]time.Duration, len(all)), make([][]layout.Size, len(all))
	for range passes {
		for i, c := range all {
			r, err := job(c)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", c.name, err)
			}
			times[i], memory[i] = append(times[i], r.time), append(memory[i], r.memory)
		}
	}
	summaries := make([]summary, len(all))
	for i, t := range times {
		middle := result{median(t), median(memory[i])}
		summaries[i] = summary{middle, 100 * float64(slices.Max(t)-slices.Min(t)) / float64(middle.time)}
	}
	return summaries, nil
}

// medianRound times play, and calls freeAll after each round.
func medianRound(rounds int, play, freeAll func() error) (result, error) {
	times := make([]time.Duration, rounds)
	for i := range times {
		start := time.Now()
		err := play()
		times[i] = time.Since(start)
		if err := errors.Join(err, freeAll()); err != nil {
			return result{}, err
		}
	}
	return result{time: median(times)}, nil
}

func median[T cmp.Ordered](values []T) T { return slices.Sorted(slices.Values(values))[len(values)/2] }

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
