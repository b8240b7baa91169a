// Service measures package cache and the collected heap beside a Go map, otter, bigcache
// and fastcache as the store of a service, and prints throughput, latency, memory and
// pauses as a Markdown table.
//
//	go run ./service [-mix steady|drifting] [-stores NAME,...] [-rounds N] [-chart FILE.svg] [flags]
//
// Two goroutines make requests, or as many as -goroutines says. Seven in ten copy a record out and check it, three
// replace one, and each leaves 512 bytes of garbage on Go's heap. A run has three
// stages:
//
//  1. Filling puts every record in the store.
//  2. Throughput makes requests as fast as the store answers them.
//  3. Latency makes them at a fixed rate, and times each from when it was due.
//
// In the steady mix the records keep their number and their sizes. In the drifting
// mix, which is for heapkit alone, the live bytes stay the same while values grow
// from 48 bytes to -largest and shrink again, once in each stage after filling.
//
// Each run is a process of its own, and the stores take turns within each round.
// With the default flags, a round of the steady mix takes over an hour.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"time"

	"github.com/heapkit/heapkit/cmd/bench/internal/samples"
	"github.com/heapkit/heapkit/layout"
)

// config holds the flags.
type config struct {
	settings
	stores  string
	rounds  int
	chart   string
	samples bool
}

// settings are the flags that a run itself needs.
type settings struct {
	Mix                 mixName
	Throughput, Latency time.Duration
	Goroutines, Rate    int
	Largest             int
	Records             int
	HeapMiB, Full       int
	Turnover            float64
	Pauses              bool
	CPUProfile          string
}

func main() {
	log.SetFlags(0)
	if job := os.Getenv(jobVariable); job != "" {
		if err := serveJob(os.Stdout, job); err != nil {
			log.Fatal(err)
		}
		return
	}
	var c config
	flag.StringVar((*string)(&c.Mix), "mix", string(steadyMix), "the requests to make: steady or drifting")
	flag.StringVar(&c.stores, "stores", "", "the stores to run, separated by commas (default all of "+names(peers())+" that suit the mix)")
	flag.IntVar(&c.rounds, "rounds", 1, "runs of each store, of which the table gives medians")
	flag.DurationVar(&c.Throughput, "throughput", 90*time.Second, "how long to measure throughput; 0 skips it, and with any other value the drifting mix runs one whole drift")
	flag.DurationVar(&c.Latency, "latency", 5*time.Minute, "how long to measure latency, in the same way")
	flag.IntVar(&c.Goroutines, "goroutines", 2, "how many make requests")
	flag.IntVar(&c.Largest, "largest", usualLargest, "drifting mix: the size of the largest values, in bytes")
	flag.IntVar(&c.Rate, "rate", 200_000, "requests a second while latency is measured")
	flag.IntVar(&c.Records, "records", 5_000_000, "steady mix: the number of records; the size limit is 2.1 GiB for each five million")
	flag.IntVar(&c.HeapMiB, "heap", 1024, "drifting mix: the size limit, in MiB")
	flag.IntVar(&c.Full, "full", 70, "drifting mix: the live data, in percent of the limit")
	flag.Float64Var(&c.Turnover, "turnover", 8, "drifting mix: the bytes written in one drift, as a multiple of the live data")
	flag.StringVar(&c.chart, "chart", "", "write a chart of latency by percentile to this SVG `file`")
	flag.BoolVar(&c.Pauses, "pauses", false, "print each of heapkit's pauses to standard error when its run ends")
	flag.StringVar(&c.CPUProfile, "cpuprofile", "", "write a CPU profile of each store's last run to `prefix`-STORE.pprof")
	flag.BoolVar(&c.samples, "samples", false, samples.FlagUsage)
	flag.Parse()
	if flag.NArg() != 0 {
		flag.Usage()
		os.Exit(2)
	}
	if err := run(os.Stdout, os.Stderr, c); err != nil {
		log.Fatal(err)
	}
}

// run prints the table to out, and progress and the runs' own messages to progress.
func run(out, progress io.Writer, c config) error {
	if err := c.validate(); err != nil {
		return err
	}
	chosen, err := choose(c.stores, c.Mix)
	if err != nil {
		return err
	}
	all, err := measure(progress, c.settings, chosen, c.rounds)
	if err != nil {
		return err
	}
	if c.samples {
		err = samplesOf(c.settings, all).Write(out)
	} else {
		_, err = io.WriteString(out, report(c.settings, all))
	}
	if err != nil || c.chart == "" {
		return err
	}
	return os.WriteFile(c.chart, []byte(chart(c.settings, all)), 0o644)
}

func (c config) validate() error {
	switch {
	case c.Mix != steadyMix && c.Mix != driftingMix:
		return fmt.Errorf("-mix is %s or %s, not %q", steadyMix, driftingMix, c.Mix)
	case c.rounds < 1 || c.Rate < 1 || c.HeapMiB < 1 || !(c.Turnover > 0):
		return errors.New("-rounds, -rate, -heap and -turnover must be positive")
	case c.Goroutines < 1 || c.Records < c.Goroutines:
		return errors.New("-goroutines must be from 1 to the number of -records")
	case c.Largest < smallestValue || c.Largest > c.HeapMiB<<20:
		return fmt.Errorf("-largest must be from %d to the size of the heap", smallestValue)
	case c.Full < 1 || c.Full > 99:
		return errors.New("-full must be from 1 to 99")
	case c.Throughput < 0 || c.Latency < 0:
		return errors.New("-throughput and -latency must not be negative")
	case c.chart != "" && c.Latency == 0:
		return errors.New("-chart needs the stage that -latency 0 skips")
	}
	return nil
}

// limit returns the size limit: heapkit's MaxSize, and the byte caches' capacity.
func (s settings) limit() layout.Size {
	if s.Mix == driftingMix {
		return layout.Size(s.HeapMiB) << 20
	}
	const perRecord = 2.1 * (1 << 30) / 5_000_000
	return max(layout.Size(perRecord*float64(s.Records)), 1<<20)
}
