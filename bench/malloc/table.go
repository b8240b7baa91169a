package main

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/heapkit/heapkit/cmd/bench/internal/samples"
)

// table has a row for each allocator and a column for each job.
type table struct {
	rows, columns []string
	cells         map[string][]float64 // by row
}

// add appends a cell to a row. Every row must get the same columns, in the same order.
func (t *table) add(row, column string, value float64) {
	if t.cells == nil {
		t.cells = map[string][]float64{}
	}
	if t.cells[row] == nil {
		t.rows = append(t.rows, row)
	}
	if t.cells[row] = append(t.cells[row], value); len(t.cells[row]) > len(t.columns) {
		t.columns = append(t.columns, column)
	}
}

func (t *table) write(w io.Writer, title, format string) error {
	if len(t.rows) == 0 {
		return nil
	}
	out := tabwriter.NewWriter(w, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintf(out, "%s\t%s\t\n", title, strings.Join(t.columns, "\t"))
	for _, row := range t.rows {
		fmt.Fprintf(out, "%s\t", row)
		for _, value := range t.cells[row] {
			fmt.Fprintf(out, format+"\t", value)
		}
		fmt.Fprintln(out)
	}
	fmt.Fprintln(out)
	return out.Flush()
}

// writeWithRatios adds each row's geometric mean and how that compares with glibc's
// and mimalloc's, and the row's worst ratio to mimalloc.
func (t *table) writeWithRatios(w io.Writer, title string) error {
	var wide table
	for _, row := range t.rows {
		cells := t.cells[row]
		for i, value := range cells {
			wide.add(row, t.columns[i], value)
		}
		wide.add(row, "geomean", samples.GeometricMean(cells))
		for _, base := range []string{"glibc", "mimalloc"} {
			if t.cells[base] != nil {
				wide.add(row, "/ "+base, samples.GeometricMean(cells)/samples.GeometricMean(t.cells[base]))
			}
		}
		if ratios := slices.Clone(t.cells["mimalloc"]); ratios != nil {
			for i := range ratios {
				ratios[i] = cells[i] / ratios[i]
			}
			wide.add(row, "at worst", slices.Max(ratios))
		}
	}
	return wide.write(w, title, "%.2f")
}
