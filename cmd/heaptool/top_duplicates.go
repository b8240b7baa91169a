package main

import (
	"fmt"
	"io"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/layout"
)

type duplicateJSON struct {
	Address string      `json:"address"`
	Class   string      `json:"class"`
	Label   string      `json:"label"`
	Holder  string      `json:"holder"`
	Count   int64       `json:"count"`
	Wasted  layout.Size `json:"wasted_bytes"`
}

func topDuplicates(c *cli.Command, h *analysis.Heap) error {
	all, totals := h.Duplicates(), h.Totals(nil)
	var rows []duplicateJSON
	var wasted, cut layout.Size
	t := newTable("rrrll", "WASTED", "COPIES", "ADDRESS", "CONTENT", "HOLDER OF THE FIRST")
	for i, d := range all {
		if wasted += d.Wasted; i >= limitOf(c) {
			cut += d.Wasted
			continue
		}
		o, content := h.Object(d.Ref), h.Summary(d.Ref)
		if content == label(h.Dialect, o) {
			content += " of length " + formatCount(o.Length)
		}
		row := duplicateJSON{d.Ref.String(), o.Class(), content, h.Holder(d.Ref), d.Copies, d.Wasted}
		t.add(formatCount(d.Wasted), formatCount(d.Copies), row.Address, content, row.Holder)
		rows = append(rows, row)
	}
	var left omissions
	if cut > 0 {
		left = append(left, formatSize(cut)+" wasted on "+plural(len(all)-len(rows), "more value")+", past --limit")
	}
	return present(c, rows, left.unretained(h, totals), func(w io.Writer) {
		fmt.Fprintf(w, "Copies of %s waste %s\n", plural(len(all), "value"), formatSize(wasted))
		writeRanking(w, h, totals, t)
	})
}
