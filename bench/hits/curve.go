package main

import (
	"math"

	"github.com/heapkit/heapkit/layout"
)

// A comparison is the curves of several stores on one trace, of which heapkit's is first.
type comparison struct {
	value  layout.Size
	curves []curve
}

// A curve is one store's runs, in order of size.
type curve struct {
	contender
	points []point
}

// A point is one run. Its size is positive, and is entries or resident MiB as the comparison has it.
type point struct {
	size float64
	hits percent
}

// at returns the hit ratio at a size, on the straight line between the runs on each side as the
// chart's log scale draws it. It returns false if there is no run on one side.
func (c curve) at(size float64) (percent, bool) {
	for i, above := range c.points {
		if above.size == size {
			return above.hits, true
		}
		if above.size > size && i > 0 && c.points[i-1].size < size {
			below := c.points[i-1]
			part := math.Log(size/below.size) / math.Log(above.size/below.size)
			return below.hits + percent(part)*(above.hits-below.hits), true
		}
	}
	return 0, false
}

// lead returns how far heapkit is ahead of the best peer at a size. It returns false unless
// heapkit and some peer have a figure there.
func (c comparison) lead(size float64) (percent, bool) {
	best := percent(-1)
	for _, peer := range c.curves[1:] {
		if hits, ok := peer.at(size); ok {
			best = max(best, hits)
		}
	}
	own, ok := c.curves[0].at(size)
	return own - best, ok && best >= 0
}
