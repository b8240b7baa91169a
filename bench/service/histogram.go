package main

import (
	"math/bits"
	"time"
)

// A percentile is named by how rare its tail is: one sample in 100 is above p99.
type percentile float64

const (
	p50   percentile = 2
	p90   percentile = 10
	p99   percentile = 100
	p999  percentile = 1000
	p9999 percentile = 10000
)

// rank returns the percentile's place among n sorted samples, counting from 1.
func (p percentile) rank(n int) int { return n - int(float64(n)/float64(p)) }

// precision is the number of bits that a histogram keeps after a duration's leading
// one, so a bucket is less than 1% wide.
const precision = 7

// A histogram counts durations in a fixed space.
type histogram struct {
	counts  [(64 - precision) << precision]int
	total   int
	longest time.Duration
}

func (h *histogram) add(d time.Duration) {
	dropped := max(bits.Len64(uint64(d))-precision-1, 0)
	h.counts[dropped<<precision+int(d>>dropped)]++
	h.total++
	h.longest = max(h.longest, d)
}

// upperBound returns the longest duration that add counts in a bucket.
func upperBound(bucket int) time.Duration {
	dropped := max(bucket>>precision-1, 0)
	return time.Duration(bucket-dropped<<precision+1)<<dropped - 1
}

func (h *histogram) merge(other *histogram) {
	for i, n := range &other.counts {
		h.counts[i] += n
	}
	h.total += other.total
	h.longest = max(h.longest, other.longest)
}

// at returns the duration at a percentile, rounded up to the end of its bucket.
func (h *histogram) at(p percentile) time.Duration {
	left := p.rank(h.total)
	for bucket, n := range &h.counts {
		if left -= n; left <= 0 {
			return min(upperBound(bucket), h.longest)
		}
	}
	return h.longest
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
