package main

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/heapkit/heapkit/layout"
)

const mebibyte layout.Size = 1 << 20

func mebibytes(s layout.Size) float64 { return float64(s) / float64(mebibyte) }

// Both lists are shares of a trace's data, which is one value for each distinct key.
var (
	// tableShares are the amounts of resident memory that the table compares at.
	tableShares = []percent{15, 30, 50}
	// limitShares are the limits that a store is given, until it keeps more than the table asks about.
	limitShares = []percent{5, 9, 14, 21, 29, 38, 51, 70}
)

// valueFor returns the size of value at which a trace's data is at least four times fastcache's
// least size, if fastcache can hold such values.
func valueFor(t trace) layout.Size {
	value := layout.Size(1000)
	for t.data(100, value) < 4*fastUnit && 2*value <= largestValue {
		value *= 2
	}
	return value
}

// data returns a share of what the values of all the trace's keys take.
func (t trace) data(share percent, value layout.Size) layout.Size {
	return layout.Size(float64(share) / 100 * float64(t.distinct) * float64(value))
}

// compareMemory measures a curve for heapkit and for each peer.
func compareMemory(progress io.Writer, t trace, value layout.Size) (comparison, error) {
	file, err := os.CreateTemp("", "hits-*.trace")
	if err != nil {
		return comparison{}, err
	}
	defer file.Close()
	// The runs inherit the open file, so it needs no name, and an interrupt leaves nothing behind.
	if err := os.Remove(file.Name()); err != nil {
		return comparison{}, err
	}
	if _, err := file.Write(t.encode()); err != nil {
		return comparison{}, err
	}
	all := comparison{value: value}
	for _, c := range append([]contender{heapkitCache}, memoryPeers...) {
		points, err := c.climb(progress, t, file, value)
		if err != nil {
			return comparison{}, fmt.Errorf("%s: %w", c.name, err)
		}
		all.curves = append(all.curves, curve{c, points})
	}
	return all, nil
}

// climb runs a store with ever larger limits. The file holds the trace.
func (c contender) climb(progress io.Writer, t trace, file *os.File, value layout.Size) ([]point, error) {
	var points []point
	var previous layout.Size
	for _, share := range limitShares {
		limit := c.round(room{t.data(share, value), value})
		if limit == previous {
			continue
		}
		previous = limit
		r, err := job{c.name, room{limit, value}, len(t.requests)}.spawn(progress, file)
		if err != nil {
			return nil, err
		}
		fmt.Fprintf(progress, "%s: %s with a limit of %.1f MiB keeps %.1f MiB and hits %.2f%%\n",
			t.name, c.name, mebibytes(limit), mebibytes(r.Resident), r.Hits)
		// The kernel counts pages in batches, so a tiny store may seem to take nothing.
		if r.Resident > 0 {
			points = append(points, point{mebibytes(r.Resident), r.Hits})
		}
		if r.Resident >= t.data(slices.Max(tableShares), value) {
			break
		}
	}
	slices.SortFunc(points, func(a, b point) int { return cmp.Compare(a.size, b.size) })
	return points, nil
}
