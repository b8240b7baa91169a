// Package clock tells the time finely enough to measure a pause and to end one. Its readings
// must be compared only with each other.
package clock

import "time"

// Since returns the time that has passed since a reading of [Now].
func Since(t time.Time) time.Duration { return Now().Sub(t) }
