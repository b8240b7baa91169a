package main

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/heapkit/heapkit/cmd/bench/internal/samples"
)

// A table says which commands measure its figures, and how it lays them out.
type table struct {
	name   string
	from   []command
	layOut func(*sheet)
}

func (t table) render(outputOf func(command) ([]byte, error)) (string, error) {
	s := &sheet{outputs: map[command][]byte{}, sets: map[command]samples.Set{}, from: t.from}
	for _, c := range t.from {
		out, err := outputOf(c)
		if err != nil {
			return "", err
		}
		s.outputs[c], s.sets[c] = out, samples.Set{}
		if err := s.sets[c].Parse(out); err != nil {
			return "", fmt.Errorf("%s: %w", c.line, err)
		}
	}
	t.layOut(s)
	return s.text.String(), s.missing
}

// A sheet is a table while it is being laid out.
type sheet struct {
	from    []command
	outputs map[command][]byte
	sets    map[command]samples.Set
	text    strings.Builder
	missing error // the figures that were asked for and not measured
}

// A label is a title in a table, with the part of a benchmark's name that it stands for.
type label struct{ title, key string }

// header begins the table. The first column is for titles, and the others for figures.
func (s *sheet) header(titles ...string) {
	s.row(titles...)
	s.text.WriteString("|---|" + strings.Repeat("--:|", len(titles)-1) + "\n")
}

func (s *sheet) row(cells ...string) { s.text.WriteString("| " + strings.Join(cells, " | ") + " |\n") }

// rowAcross writes a row with a cell for each column.
func (s *sheet) rowAcross(title string, columns []label, cell func(column string) string) {
	cells := []string{title}
	for _, c := range columns {
		cells = append(cells, cell(c.key))
	}
	s.row(cells...)
}

// grid writes a header and rows whose cells are all made in the same way.
func (s *sheet) grid(corner string, rows, columns []label, cell func(row, column string) string) {
	titles := []string{corner}
	for _, c := range columns {
		titles = append(titles, c.title)
	}
	s.header(titles...)
	for _, r := range rows {
		s.rowAcross(r.title, columns, func(column string) string { return cell(r.key, column) })
	}
}

// get returns a figure from the first of the table's commands that measured it.
func (s *sheet) get(benchmark string, unit samples.Unit) samples.Series {
	for _, c := range s.from {
		if series := s.sets[c][samples.Key{Benchmark: benchmark, Unit: unit}]; series != nil {
			return series
		}
	}
	return s.getFrom(s.from[0], benchmark, unit)
}

// getFrom is get, for a table whose commands use the same names.
func (s *sheet) getFrom(c command, benchmark string, unit samples.Unit) samples.Series {
	series := s.sets[c][samples.Key{Benchmark: benchmark, Unit: unit}]
	if series == nil {
		s.missing = errors.Join(s.missing, fmt.Errorf("%s gave no %s", benchmark, unit))
		return samples.Series{0}
	}
	return series
}

// cell returns a figure with its spread.
func (s *sheet) cell(benchmark string, unit samples.Unit) string {
	return withSpread(s.get(benchmark, unit))
}

// These turn nanoseconds into other units.
const (
	microseconds = 1e-3
	milliseconds = 1e-6
	seconds      = 1e-9
)

// time returns a benchmark's time for an iteration, with its spread.
func (s *sheet) time(benchmark string, inUnit float64) string {
	return withSpread(s.get(benchmark, "ns/op").Times(inUnit))
}

// median writes a series' median to three digits, or as a whole number if it has more.
func median(series samples.Series) string {
	value := series.Median()
	switch {
	case value == math.Trunc(value) || math.Abs(value) >= 99.95:
		return humanize.Comma(int64(math.Round(value)))
	case math.Abs(value) < 0.0995:
		return fmt.Sprintf("%.3f", value)
	}
	return fmt.Sprintf("%#.3g", value)
}

func withSpread(series samples.Series) string {
	if series.Spread() == 0 {
		return median(series)
	}
	return fmt.Sprintf("%s (%.0f%%)", median(series), series.Spread())
}

// ratio writes the median of the rounds' ratios. It says "level" unless three
// quarters of the rounds agree on which side is ahead.
func ratio(a, b samples.Series) string {
	ratios := slices.Sorted(slices.Values(a.Over(b)))
	quarter := len(ratios) / 4
	if ratios[quarter] <= 1 && ratios[len(ratios)-1-quarter] >= 1 {
		return "level"
	}
	return fmt.Sprintf("%.2f", samples.Series(ratios).Median())
}

// geometricMean returns the mean of several jobs in each round.
func geometricMean(jobs []samples.Series) samples.Series {
	shortest := slices.MinFunc(jobs, func(a, b samples.Series) int { return len(a) - len(b) })
	means := make(samples.Series, len(shortest))
	for round := range means {
		var values []float64
		for _, job := range jobs {
			values = append(values, job[round])
		}
		means[round] = samples.GeometricMean(values)
	}
	return means
}
