package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/heapkit/heapkit/cmd/bench/internal/samples"
)

// A report is every contender's passes at every job of one kind.
type report struct {
	kind                 string
	timeUnit, memoryUnit samples.Unit
	contenders           []contender
	jobs                 []string
	set                  samples.Set
}

func (r *report) benchmark(job string, c contender) string { return r.kind + "/" + job + "/" + c.name }

// takeTurns has the contenders do a job in turn, once in each pass.
func (r *report) takeTurns(j job, passes int) error {
	r.jobs = append(r.jobs, j.name)
	for _, i := range samples.Turns(passes, len(r.contenders)) {
		c := r.contenders[i]
		got, err := j.run(c)
		if err != nil {
			return fmt.Errorf("%s: %s: %w", j.name, c.name, err)
		}
		r.set.Add(r.benchmark(j.name, c), r.timeUnit, float64(got.time)/float64(j.steps))
		if figure, isKnown := j.memory(got.memory); isKnown {
			r.set.Add(r.benchmark(j.name, c), r.memoryUnit, figure)
		}
	}
	return nil
}

// write prints the medians, and the spreads of the times.
func (r *report) write(w io.Writer) error {
	return errors.Join(
		r.table(r.timeUnit, samples.Series.Median).writeWithRatios(w, string(r.timeUnit)),
		r.table(r.timeUnit, samples.Series.Spread).write(w, "spread", "%.0f%%"),
		r.table(r.memoryUnit, samples.Series.Median).write(w, string(r.memoryUnit), "%.1f"),
	)
}

func (r *report) table(unit samples.Unit, summary func(samples.Series) float64) *table {
	t := new(table)
	for _, job := range r.jobs {
		for _, c := range r.contenders {
			if series := r.set[samples.Key{Benchmark: r.benchmark(job, c), Unit: unit}]; series != nil {
				t.add(c.name, job, summary(series))
			}
		}
	}
	return t
}
