package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/layout"
)

type threadJSON struct {
	Name         string      `json:"name"`
	Address      string      `json:"address,omitempty"`
	Retained     layout.Size `json:"retained_bytes"`
	ThreadLocals layout.Size `json:"thread_local_bytes"`
	Frames       []frameJSON `json:"frames"`
	Goroutines   int         `json:"goroutines,omitempty"`
	Stacks       layout.Size `json:"stack_bytes,omitempty"`
	StartedAt    string      `json:"started_by,omitempty"`
}

type frameJSON struct {
	Frame    string      `json:"frame"`
	Retained layout.Size `json:"retained_bytes"`
	Locals   []localJSON `json:"locals"`
}

type localJSON struct {
	Name     string      `json:"name,omitempty"`
	Address  string      `json:"address"`
	Class    string      `json:"class"`
	Retained layout.Size `json:"retained_bytes"`
}

func errLacks(c *cli.Command) error {
	heap := "a JVM's heap"
	if c.String("by") == "goroutine" {
		heap = "a Go program's heap"
	}
	return fmt.Errorf("%s is not %s, so it has no %ss", c.Args().First(), heap, c.String("by"))
}

// addressOf is the address of r, or "" if r is nil.
func addressOf(r layout.Ref) string {
	if r == layout.Nil {
		return ""
	}
	return r.String()
}

func topThreads(c *cli.Command, h *analysis.Heap) error {
	if h.Traits.Thread == "" {
		return errLacks(c)
	}
	threads, all, totals := h.Model.Threads(limitOf(c))
	var rows []threadJSON
	for _, thread := range threads {
		row := threadJSON{thread.Name, addressOf(thread.Object), thread.Bytes, thread.ThreadLocals, []frameJSON{}, thread.Count, thread.Stacks, thread.StartedAt}
		for _, f := range thread.Frames {
			locals := []localJSON{}
			for _, local := range f.Locals {
				locals = append(locals, localJSON{local.Name, local.Ref.String(), h.Object(local.Ref).Class(), local.Retained})
			}
			row.Frames = append(row.Frames, frameJSON{f.Name, f.Bytes, locals})
		}
		rows = append(rows, row)
	}
	left := omissions{}.pastLimit(all-len(threads), h.Traits.Thread)
	return present(c, rows, append(left, "locals that "+h.Traits.Outlasting+" holds too: 'heaptool suspects' names those holders"), func(w io.Writer) {
		writeHeading(w, h, totals)
		for _, thread := range threads {
			writeThread(w, h, thread)
		}
	})
}

func writeThread(w io.Writer, h *analysis.Heap, thread analysis.Thread) {
	const shownLocals = 5
	fmt.Fprintf(w, "\n%s %s holds %s", printable(thread.Title), addressOf(thread.Object), formatSize(thread.Bytes))
	if thread.ThreadLocals > 0 {
		fmt.Fprintf(w, ", of which %s in thread-locals", formatSize(thread.ThreadLocals))
	}
	if thread.Stacks > 0 {
		fmt.Fprintf(w, ", and %s of stack", formatSize(thread.Stacks))
	}
	fmt.Fprintln(w)
	t := newTable("rl")
	for _, f := range thread.Frames {
		t.add("", "at "+cmp.Or(f.Name, "an unknown frame"))
		rest := f.Bytes
		for _, local := range first(f.Locals, shownLocals) {
			t.add("  "+formatSize(local.Retained), "  "+strings.TrimSpace(local.Name+" "+local.Ref.String())+" "+h.Summary(local.Ref))
			rest -= local.Retained
		}
		if len(f.Locals) > shownLocals {
			t.add("  "+formatSize(rest), "  ("+plural(len(f.Locals)-shownLocals, "more local")+")")
		}
	}
	if thread.StartedAt != "" {
		t.add("", "started by "+thread.StartedAt)
	}
	t.write(w)
}

type loaderJSON struct {
	Loader   string      `json:"loader"`
	Address  string      `json:"address,omitempty"`
	Holder   string      `json:"holder,omitempty"`
	Count    int64       `json:"count"`
	Shallow  layout.Size `json:"shallow_bytes"`
	Retained layout.Size `json:"retained_bytes"`
	Classes  []string    `json:"classes"`
	Copies   int         `json:"copied_classes"`
}

func topLoaders(c *cli.Command, h *analysis.Heap) error {
	const shownClasses = 3
	all := h.Model.Loaders()
	if all == nil {
		return errLacks(c)
	}
	totals := h.Totals(h.Tree())
	var rows []loaderJSON
	t := newTable("rrrrrl", "RETAINED", "OBJECTS", "CLASSES", "COPIED", "ADDRESS", "LOADER")
	for _, l := range first(all, limitOf(c)) {
		row := loaderJSON{l.Name, addressOf(l.Ref), "", l.Count, l.Bytes, l.Retained, append([]string{}, l.Classes...), l.Copies}
		t.add(formatCount(l.Retained), formatCount(l.Count), formatCount(len(l.Classes)), formatCount(l.Copies), row.Address, l.Name)
		if l.Ref != layout.Nil {
			row.Holder = h.Holder(l.Ref)
			classes := strings.Join(first(l.Classes, shownClasses), ", ")
			if len(l.Classes) > shownClasses {
				classes += ", ..."
			}
			t.add("", "", "", "", "", "  defines "+classes)
			t.add("", "", "", "", "", "  held by "+row.Holder)
		}
		rows = append(rows, row)
	}
	left := omissions{}.pastLimit(len(all)-len(rows), "loader").unretained(h, totals)
	return present(c, rows, left, func(w io.Writer) { writeRanking(w, h, totals, t) })
}
