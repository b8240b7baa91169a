// Package workload holds the programs that heaptool runs on a collected heap. Each
// uses only the public API, as a user would, and computes its result by reading the
// heap. Each leaves its main structure in a root, for a snapshot to show.
package workload

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"

	"github.com/heapkit/heapkit/gc"
)

// Workload runs on one mutator and returns its result. root names what it leaves behind.
type Workload func(m *gc.Mutator, root string) (uint64, error)

// ErrUsage is wrapped by the errors of Parse.
var ErrUsage = errors.New("bad workload")

// Parse returns the workload that a name and its arguments describe.
func Parse(name string, args []string) (Workload, error) {
	numeric := func(least, most int, of func(int) Workload) (Workload, error) {
		if len(args) == 1 {
			if n, err := strconv.Atoi(args[0]); err == nil && n >= least && n <= most {
				return of(n), nil
			}
		}
		return nil, fmt.Errorf("%w: %s takes one number, from %d to %d", ErrUsage, name, least, most)
	}
	switch name {
	case "trees":
		return numeric(0, 30, Trees)
	case "churn":
		return numeric(1, 31, Churn)
	case "graph":
		return numeric(0, 31, Graph)
	case "index":
		if len(args) == 0 {
			return nil, fmt.Errorf("%w: index takes one or more paths", ErrUsage)
		}
		return Index(args), nil
	}
	return nil, fmt.Errorf("%w: %q is not one of trees, churn, graph and index", ErrUsage, name)
}

// Run runs w on the given number of goroutines at once, and sums their results.
func (w Workload) Run(heap *gc.Heap, name string, mutators int) (sum uint64, err error) {
	results, errs := make([]uint64, mutators), make([]error, mutators)
	var group sync.WaitGroup
	for i, root := range slices.Repeat([]string{name}, mutators) {
		if i > 0 {
			root += strconv.Itoa(i + 1)
		}
		group.Go(func() {
			errs[i] = heap.Do(func(m *gc.Mutator) (err error) {
				results[i], err = w(m, root)
				return err
			})
		})
	}
	group.Wait()
	for _, result := range results {
		sum += result
	}
	return sum, cmp.Or(errs...)
}

// xorshift is the generator that the workloads are defined by.
type xorshift uint64

const seed xorshift = 88172645463325252

func (x xorshift) next() xorshift {
	x ^= x << 13
	x ^= x >> 7
	return x ^ x<<17
}
