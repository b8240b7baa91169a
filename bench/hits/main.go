// Hits replays traces of requests against package cache and its peers, and prints
// their hit ratios as Markdown tables.
//
//	go run ./hits [-synthetic NAME,...] [-only entries|memory] [-chart FILE.svg] [flags] [TRACE...]
//
// A trace is a file of 32-bit big-endian keys, plain or in gzip. With no file and no
// -synthetic, all the synthetic traces are run. One goroutine makes the requests, each
// store starts empty, and a miss is followed by a Set. Most stores seed their hashes at
// random, so figures differ a little from run to run.
//
// # As many entries
//
// heapkit runs first, with room for about 1% to 60% of the trace's keys. otter and a
// plain LRU then get as many entries as the greatest Len that heapkit reached.
//
// # Equal resident memory
//
// The stores mean different things by a limit, so none is taken at its word. Each runs
// with a rising series of limits, and its hit ratio is set against the memory that it was
// measured to keep resident. The table interpolates between the two nearest runs, and never
// beyond them. This needs Linux. To be fair to the peers:
//
//   - Each run is a process of its own, with Go's default GOGC and no memory limit. Its
//     memory is its RSS above what it had just before it opened the store.
//   - That is the median over the last tenth of the trace, so a passing peak is not charged.
//   - Go's collector stops the world, so the heap never passes its goal. A replay allocates so
//     fast that a concurrent cycle can leave a peer with three or four times its live data.
//   - The trace is streamed from a file. On Go's heap it would raise the collector's goal,
//     and a peer would be charged for the extra garbage that this lets lie.
//   - The replay makes no garbage of its own, and reads use a buffer again wherever the store
//     allows. What remains is the store's: the values that otter and ristretto evict, and
//     the copy that bigcache makes for each hit.
//   - otter does its upkeep on the caller's goroutine. ristretto is waited for after each Set,
//     and its policy gets the run's one processor after each batch of reads, so that it
//     drops neither. freecache's clock ticks with each request. The other settings are
//     explained where each store is opened.
//   - fastcache takes at least 32 MiB, so values are made large enough for a trace's data to
//     be four times that. They are 1000 bytes times a power of two, which wastes under 3% of
//     one of Go's size classes or of one of fastcache's chunks. Such values hide most of what
//     a store spends on each entry.
package main

import (
	"cmp"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"strings"

	"github.com/heapkit/heapkit/layout"
)

// A comparisonName is a value of the flag -only.
type comparisonName string

const (
	byEntries comparisonName = "entries"
	byMemory  comparisonName = "memory"
)

// config holds the flags and the arguments.
type config struct {
	recipe
	files, synthetic   []string
	only               comparisonName
	value, memoryValue layout.Size
	chart, credit      string
}

func main() {
	log.SetFlags(0)
	if job := os.Getenv(jobVariable); job != "" {
		if err := serveJob(os.Stdout, os.Stdin, job); err != nil {
			log.Fatal(err)
		}
		return
	}
	var c config
	flag.Func("synthetic", "the synthetic traces to run, as `names` separated by commas (default all of "+patternNames()+" if no file is given)", c.addSynthetic)
	flag.IntVar(&c.keys, "keys", 40_000, "the number of keys that a synthetic trace draws from")
	flag.IntVar(&c.requests, "requests", 500_000, "the length of a synthetic trace")
	flag.Uint64Var(&c.seed, "seed", 1, "the seed of the synthetic traces")
	flag.StringVar((*string)(&c.only), "only", "", "make one `comparison`: entries or memory (default both)")
	flag.Int64Var((*int64)(&c.value), "value", 300, "the size of a value in `bytes`, with as many entries")
	flag.Int64Var((*int64)(&c.memoryValue), "memory-value", 0, "the size of a value in `bytes`, at equal memory (default enough for each trace's data to take 128 MiB)")
	flag.StringVar(&c.chart, "chart", "", "write a chart of the curves to this SVG `file`")
	flag.StringVar(&c.credit, "credit", "", "a line of `text` that credits the traces, for under the tables and the chart")
	flag.Parse()
	c.files = flag.Args()
	if err := run(os.Stdout, os.Stderr, c); err != nil {
		log.Fatal(err)
	}
}

// An outcome is what one trace gave. A comparison that was skipped has no curves.
type outcome struct {
	trace           trace
	entries, memory comparison
}

// run prints the tables to out, and progress and the runs' own messages to progress.
func run(out, progress io.Writer, c config) error {
	if err := c.validate(); err != nil {
		return err
	}
	traces, err := c.traces()
	if err != nil {
		return err
	}
	var all []outcome
	for _, t := range traces {
		o, err := c.compare(progress, t)
		if err != nil {
			return fmt.Errorf("%s: %w", t.name, err)
		}
		all = append(all, o)
	}
	if _, err := io.WriteString(out, report(all, c.credit)); err != nil || c.chart == "" {
		return err
	}
	return os.WriteFile(c.chart, []byte(chart(all, c.credit)), 0o644)
}

func (c *config) addSynthetic(list string) error {
	c.synthetic = append(c.synthetic, strings.Split(list, ",")...)
	return nil
}

func (c *config) validate() error {
	fits := func(value layout.Size) bool { return keySize <= value && value <= largestValue }
	switch {
	case c.only != "" && c.only != byEntries && c.only != byMemory:
		return fmt.Errorf("-only is %s or %s, not %q", byEntries, byMemory, c.only)
	case c.keys < 1 || c.keys > mostKeys || c.requests < 1:
		return fmt.Errorf("-keys must be from 1 to %d, and -requests must be positive", mostKeys)
	case !fits(c.value) || c.memoryValue != 0 && !fits(c.memoryValue):
		return fmt.Errorf("-value and -memory-value must be from %d to %d bytes", keySize, largestValue)
	}
	return nil
}

// traces returns every trace at once, so that a bad one is reported before any is replayed.
func (c *config) traces() ([]trace, error) {
	var all []trace
	for _, path := range c.files {
		t, err := readTrace(path)
		if err != nil {
			return nil, err
		}
		all = append(all, t)
	}
	for _, name := range c.synthetic {
		p, err := patternNamed(name)
		if err != nil {
			return nil, err
		}
		all = append(all, c.make(p))
	}
	if len(all) == 0 {
		for _, p := range patterns {
			all = append(all, c.make(p))
		}
	}
	return all, nil
}

func (c *config) compare(progress io.Writer, t trace) (o outcome, err error) {
	o.trace = t
	if c.only != byMemory {
		fmt.Fprintf(progress, "%s: as many entries\n", t.name)
		o.entries, err = compareEntries(t, c.value)
	}
	if c.only != byEntries && err == nil {
		o.memory, err = compareMemory(progress, t, cmp.Or(c.memoryValue, valueFor(t)))
	}
	return o, err
}
