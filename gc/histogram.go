package gc

import (
	"math"
	"math/bits"
	"time"
)

// Histogram counts durations in buckets, of which [Histogram.Bound] gives the ends. They
// are a microsecond wide up to 8 µs, and then four to each doubling, up to two minutes.
// The last takes all that are longer.
type Histogram [104]int

func (h *Histogram) add(d time.Duration) {
	micros := uint64(max(d, 0) / time.Microsecond)
	shift := max(bits.Len64(micros)-3, 0)
	h[min(4*shift+int(micros>>shift), len(h)-1)]++
}

// Bound returns the duration that those in bucket i are shorter than.
func (Histogram) Bound(i int) time.Duration {
	shift := max(i/4-1, 0)
	return time.Duration(i-4*shift+1) << shift * time.Microsecond
}

// Percentile returns a duration that p percent of those counted are shorter than, or zero
// if there are none. It is the end of a bucket, and so up to a quarter too long.
func (h Histogram) Percentile(p float64) time.Duration {
	total := 0
	for _, n := range h {
		total += n
	}
	rank := min(max(int(math.Ceil(p*float64(total)/100)), 1), total)
	for i, n := range h {
		if rank -= n; rank <= 0 && n > 0 {
			return h.Bound(i)
		}
	}
	return 0
}
