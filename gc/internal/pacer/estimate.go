package pacer

import "time"

// Clock tells the time. Its readings are compared only with each other.
type Clock func() time.Time

// estimate is a moving average of a quantity that it is worse to underrate than to overrate.
// It is zero until the first sample, unless it begins with a guess.
type estimate float64

const (
	// An estimate moves so much of the way to a sample that is above it, or below.
	riseBy, fallBy = 1.0 / 2, 1.0 / 8
	// A sample counts as no more than outlier times the estimate. The process may have been
	// suspended, and one such sample would be felt for dozens after it.
	outlier = 8
)

// observe takes the sample amount/per, unless per is zero.
func (e *estimate) observe(amount, per float64) {
	if per <= 0 {
		return
	}
	sample := estimate(amount / per)
	if *e == 0 {
		*e = sample
	}
	change := min(sample, outlier**e) - *e
	*e += max(riseBy*change, fallBy*change)
}
