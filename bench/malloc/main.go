// Malloc replays traces on heapkit's allocators, glibc, jemalloc, mimalloc,
// modernc.org/memory and Go's make, and prints their times and ratios.
//
//	go run ./malloc [-rounds N] [-passes N] [-only NAME,...] TRACE...
//
// It needs a C compiler, libjemalloc-dev and libmimalloc-dev.
package main

import (
	"flag"
	"fmt"
	"io"
	"log"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/heapkit/heapkit/cmd/internal/trace"
	"github.com/heapkit/heapkit/freelist"
)

func main() {
	rounds := flag.Int("rounds", 5, "replays on one heap; 1 measures a cold heap")
	passes := flag.Int("passes", 3, "turns that each allocator takes, each with a new heap")
	only := flag.String("only", "", "the allocators to run, separated by commas (default all)")
	flag.Parse()
	if flag.NArg() == 0 || *rounds < 1 || *passes < 1 {
		flag.Usage()
		os.Exit(2)
	}
	if err := run(os.Stdout, flag.Args(), *only, *rounds, *passes); err != nil {
		log.Fatal(err)
	}
}

func run(w io.Writer, paths []string, only string, rounds, passes int) error {
	dir, err := os.MkdirTemp("", "malloc")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	all, err := contenders(dir, func(name string) bool { return only == "" || slices.Contains(strings.Split(only, ","), name) })
	if err != nil {
		return err
	}
	times := map[string][]float64{}
	for _, path := range paths {
		t, err := read(path)
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		samples := map[string][]float64{}
		for range passes {
			for _, c := range all {
				best, err := c.replay(t, rounds)
				if err != nil {
					return fmt.Errorf("%s on %s: %w", path, c.name, err)
				}
				samples[c.name] = append(samples[c.name], float64(best)/float64(len(t.Ops)))
			}
		}
		for name, s := range samples {
			times[name] = append(times[name], slices.Min(s))
		}
	}
	return report(w, paths, all, times)
}

func contenders(dir string, wanted func(name string) bool) ([]contender, error) {
	var all []contender
	for _, p := range []freelist.Policy{freelist.Segregated, freelist.FirstFit, freelist.NextFit, freelist.BestFit} {
		all = append(all, heapkit(p.String(), freelist.New, p))
	}
	all = append(all, heapkit("shared", freelist.NewShared, freelist.Segregated))
	for _, peer := range [][2]string{{"glibc", "c"}, {"jemalloc", "jemalloc"}, {"mimalloc", "mimalloc"}} {
		if wanted(peer[0]) {
			c, err := native(dir, peer[0], peer[1])
			if err != nil {
				return nil, err
			}
			all = append(all, c)
		}
	}
	all = append(all, contender{"modernc", replayModernc}, contender{"make", replayMake})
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

func geomean(values []float64) float64 {
	var sum float64
	for _, v := range values {
		sum += math.Log(v)
	}
	return math.Exp(sum / float64(len(values)))
}

func report(w io.Writer, paths []string, all []contender, times map[string][]float64) error {
	bases := slices.DeleteFunc([]string{"segregated", "glibc", "mimalloc"}, func(name string) bool { return times[name] == nil })
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprint(table, "ns/op\t")
	for _, path := range paths {
		name, _, _ := strings.Cut(filepath.Base(path), ".")
		fmt.Fprintf(table, "%s\t", name)
	}
	fmt.Fprint(table, "geomean\t")
	for _, base := range bases {
		fmt.Fprintf(table, "/ %s\t", base)
	}
	for _, c := range all {
		mean := geomean(times[c.name])
		fmt.Fprintf(table, "\n%s\t", c.name)
		for _, ns := range append(times[c.name], mean) {
			fmt.Fprintf(table, "%.1f\t", ns)
		}
		for _, base := range bases {
			fmt.Fprintf(table, "%.2f\t", mean/geomean(times[base]))
		}
	}
	fmt.Fprintln(table)
	return table.Flush()
}
