package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// retainedGrowth gives what a class or a holder retains in the second file, and the change.
type retainedGrowth struct {
	Class          string      `json:"class,omitempty"`
	Holder         string      `json:"holder,omitempty"`
	Count          int64       `json:"count"`
	Retained       layout.Size `json:"retained_bytes"`
	CountChange    int64       `json:"count_change"`
	RetainedChange layout.Size `json:"retained_bytes_change"`
}

// retention is what the classes or the holders of one file retain.
type retention struct {
	tallies []walker.ClassTally
	names   map[string]string // the holder of each family
	total   walker.Tally
	left    omissions
}

func measureRetention(c *cli.Command, path string) (r retention, err error) {
	in, h, err := openAnalysis(c, path)
	if err != nil {
		return r, err
	}
	defer in.Close()
	var totals analysis.Totals
	if c.String("by") == "retained" {
		for _, class := range h.Classes(viewOf(c)) {
			r.tallies = append(r.tallies, walker.ClassTally{Name: class.Name, Tally: walker.Tally{Count: class.Count, Bytes: class.Retained}})
		}
		totals = h.Totals(h.Tree())
	} else {
		var holders []analysis.Suspect
		holders, totals = h.Suspects(analysis.FineShare)
		r.names = map[string]string{}
		small := totals.Retained().Bytes
		for _, s := range holders {
			r.tallies, small = append(r.tallies, walker.ClassTally{Name: s.Family, Tally: s.Tally}), small-s.Bytes
			r.names[s.Family] = cmp.Or(r.names[s.Family], s.Holder)
		}
		if small > 0 {
			r.left = append(r.left, formatSize(small)+" whose holders have less than 0.01% each")
		}
	}
	r.total, r.left = totals.Retained(), r.left.unretained(h, totals)
	for i := range r.left {
		r.left[i] = path + ": " + r.left[i]
	}
	return r, nil
}

func diffRetained(c *cli.Command, paths []string) (err error) {
	var files [2]retention
	for i := range files {
		if files[i], err = measureRetention(c, paths[i]); err != nil {
			return err
		}
	}
	changes, noun := changedClasses(files[0].tallies, files[1].tallies), "class"
	var rows []retainedGrowth
	for _, g := range first(changes, shownLimitOf(c)) {
		rows = append(rows, retainedGrowth{g.Class, "", g.Count, g.Bytes, g.CountChange, g.BytesChange})
	}
	if c.String("by") == "holder" {
		noun = "holder"
		for i, row := range rows {
			rows[i].Class, rows[i].Holder = "", cmp.Or(files[1].names[row.Class], files[0].names[row.Class])
		}
	}
	left := slices.Concat(omissions{}.pastLimit(len(changes)-len(rows), noun), files[0].left, files[1].left)
	return present(c, rows, left, func(w io.Writer) {
		if len(changes) == 0 {
			fmt.Fprintf(w, "no %s changed\n", noun)
			return
		}
		t := newTable("rrrrl", "OBJECTS", "CHANGE", "RETAINED", "CHANGE", strings.ToUpper(noun))
		for _, g := range rows {
			addGrowth(t, growth{g.Holder + g.Class, g.Count, g.Retained, g.CountChange, g.RetainedChange})
		}
		addGrowth(t, newGrowth("(all that is reachable)", files[0].total, files[1].total))
		t.write(w)
	})
}
