package main

import (
	"strings"
	"testing"
)

func TestFiguresAreInterpolatedAndNeverExtrapolated(t *testing.T) {
	c := comparison{curves: []curve{
		{heapkitCache, []point{{1, 10}, {4, 30}, {64, 70}}},
		{otterCache, []point{{2, 25}, {8, 35}}},
		{fastCache, []point{{8, 38}, {16, 45}}},
	}}
	for size, want := range map[float64]string{
		0.5: " – | – | – | – |",
		1:   " 10.00 | – | – | – |",
		2:   " 20.00 | 25.00 | – | -5.00 |",
		8:   " 40.00 | 35.00 | 38.00 | +2.00 |",
		16:  " 50.00 | – | 45.00 | +5.00 |",
		65:  " – | – | – | – |",
	} {
		var row strings.Builder
		writeFigures(&row, c, size)
		if row.String() != want+"\n" {
			t.Errorf("at %v the row is %q, want %q", size, &row, want)
		}
	}
}
