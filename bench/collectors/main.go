// Collectors runs the trees, churn and graph workloads on heapkit, Go's heap, Boehm
// and HotSpot, checks that the results agree, and prints times, memory and ratios.
//
//	go run ./collectors [-rounds N] [-workloads NAME,...] [-peers NAME,...] [-n N] [-heap MIB] [-samples]
//
// Each run is a process of its own, and the peers take turns within each round.
// Trees and churn are timed as whole processes. For graph, each program reports the
// time of its one full collection. Heapkit and HotSpot get the same heap limit; Go
// and Boehm keep their default settings, which set none. The floor is trees with no
// check, barrier or collector at all.
//
// It needs gcc, libgc-dev and openjdk-17-jdk-headless, and installs nothing.
package main

import (
	"cmp"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/cmd/bench/internal/samples"
)

// A workload is a row of the comparison.
type workload struct {
	name    string
	n       int
	heapMiB int
	// collectionOnly says that the time is the full collection's, not the process's.
	collectionOnly bool
}

var workloads = []workload{
	{name: "trees", n: 20, heapMiB: 768},
	{name: "churn", n: 20, heapMiB: 256},
	{name: "graph", n: 22, heapMiB: 512, collectionOnly: true},
}

func (w workload) String() string { return w.name }

// config holds the flags.
type config struct {
	workloads, peers   string
	rounds, n, heapMiB int
	samples            bool
}

func main() {
	var c config
	flag.StringVar(&c.workloads, "workloads", "", "the workloads to run, separated by commas (default all of "+names(workloads)+")")
	flag.StringVar(&c.peers, "peers", "", "the programs to run, separated by commas (default all of "+names(peers)+")")
	flag.IntVar(&c.rounds, "rounds", 5, "runs of each program")
	flag.IntVar(&c.n, "n", 0, "every workload's size (default 20, 20 and 22)")
	flag.IntVar(&c.heapMiB, "heap", 0, "every workload's heap limit, in MiB (default 768, 256 and 512)")
	flag.BoolVar(&c.samples, "samples", false, samples.FlagUsage)
	flag.Parse()
	if flag.NArg() != 0 || c.rounds < 1 || c.n < 0 || c.heapMiB < 0 {
		flag.Usage()
		os.Exit(2)
	}
	log.SetFlags(0)
	if err := run(os.Stdout, c); err != nil {
		log.Fatal(err)
	}
}

func run(out io.Writer, c config) error {
	loads, err := choose(workloads, c.workloads)
	if err != nil {
		return err
	}
	chosen, err := choose(peers, c.peers)
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "collectors")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if err := buildAll(dir, chosen); err != nil {
		return err
	}
	write := report
	if c.samples {
		write = writeSamples
	}
	for _, w := range loads {
		w.n, w.heapMiB = cmp.Or(c.n, w.n), cmp.Or(c.heapMiB, w.heapMiB)
		all, err := measure(dir, w, chosen, c.rounds)
		if err != nil {
			return err
		}
		if err := write(out, w, all); err != nil {
			return err
		}
	}
	return nil
}

// choose returns the items that a list names, or all for an empty list.
func choose[T fmt.Stringer](all []T, list string) ([]T, error) {
	if list == "" {
		return all, nil
	}
	var chosen []T
	for name := range strings.SplitSeq(list, ",") {
		i := slices.IndexFunc(all, func(item T) bool { return item.String() == name })
		if i < 0 {
			return nil, fmt.Errorf("%q is not one of %s", name, names(all))
		}
		chosen = append(chosen, all[i])
	}
	return chosen, nil
}

func names[T fmt.Stringer](all []T) string {
	var list []string
	for _, item := range all {
		list = append(list, item.String())
	}
	return strings.Join(list, ",")
}
