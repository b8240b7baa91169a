// Package samples holds repeated measurements, and reads and writes them in the format of
// go test -bench, which benchstat can compare.
package samples

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"

	"golang.org/x/perf/benchfmt"
)

// FlagUsage describes the flag -samples, which the programs in this module share.
const FlagUsage = "print every run in the format of go test -bench, in place of the tables"

// A Series is the values of one figure, in the order of the rounds that measured them.
type Series []float64

// Median returns the middle value, or the mean of the two in the middle.
func (s Series) Median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}

// Spread returns the range of the values, in percent of their median. It is 0 if the median is.
func (s Series) Spread() float64 {
	if s.Median() == 0 {
		return 0
	}
	return 100 * (slices.Max(s) - slices.Min(s)) / s.Median()
}

// GeometricMean returns the mean that suits ratios: doubling any one value changes it equally.
func GeometricMean(values []float64) float64 {
	var sum float64
	for _, value := range values {
		sum += math.Log(value)
	}
	return math.Exp(sum / float64(len(values)))
}

// Times returns the values in another unit.
func (s Series) Times(factor float64) Series {
	scaled := make(Series, len(s))
	for round, value := range s {
		scaled[round] = value * factor
	}
	return scaled
}

// Over returns the ratio to another series in each round that both have. A host that is
// slow for a round slows both, so these vary less than the two series do.
func (s Series) Over(base Series) Series {
	ratios := make(Series, min(len(s), len(base)))
	for round := range ratios {
		ratios[round] = s[round] / base[round]
	}
	return ratios
}

// A Unit is what a benchmark reports a value in, such as ns/op. It has no spaces.
type Unit string

// A Key names a figure. The benchmark's name lacks the prefix "Benchmark" and the number of processors.
type Key struct {
	Benchmark string
	Unit      Unit
}

// A Set has a series for each figure.
type Set map[Key]Series

// Add appends values to a series.
func (s Set) Add(benchmark string, unit Unit, values ...float64) {
	key := Key{benchmark, unit}
	s[key] = append(s[key], values...)
}

// Write prints a line for each value.
func (s Set) Write(w io.Writer) error {
	byName := func(a, b Key) int { return cmp.Or(cmp.Compare(a.Benchmark, b.Benchmark), cmp.Compare(a.Unit, b.Unit)) }
	for _, key := range slices.SortedFunc(maps.Keys(s), byName) {
		for _, value := range s[key] {
			if _, err := fmt.Fprintf(w, "Benchmark%s 1 %g %s\n", key.Benchmark, value, key.Unit); err != nil {
				return err
			}
		}
	}
	return nil
}

// Parse adds the results in the output of Write or of go test -bench, and passes over other text.
func (s Set) Parse(output []byte) error {
	reader := benchfmt.NewReader(bytes.NewReader(output), "output")
	for reader.Scan() {
		switch record := reader.Result().(type) {
		case *benchfmt.SyntaxError:
			return record
		case *benchfmt.Result:
			for _, v := range record.Values {
				if v.OrigUnit != "" { // the reader has converted it to seconds or bytes
					v.Value, v.Unit = v.OrigValue, v.OrigUnit
				}
				s.Add(withoutProcessors(record.Name), Unit(v.Unit), v.Value)
			}
		}
	}
	return reader.Err()
}

func withoutProcessors(name benchfmt.Name) string {
	_, parts := name.Parts()
	if last := len(parts) - 1; last >= 0 && parts[last][0] == '-' {
		name = name[:len(name)-len(parts[last])]
	}
	return name.String()
}
