package main

import (
	"fmt"
	"strings"
)

// report returns a Markdown table for each comparison that was made.
func report(all []outcome, credit string) string {
	var parts []string
	if len(all[0].entries.curves) > 0 {
		parts = append(parts, entriesTable(all))
	}
	if len(all[0].memory.curves) > 0 {
		parts = append(parts, memoryTable(all))
	}
	if credit != "" {
		parts = append(parts, credit+"\n")
	}
	return strings.Join(parts, "\n")
}

func entriesTable(all []outcome) string {
	var out strings.Builder
	fmt.Fprintf(&out, "Hits in percent, with as many entries and values of %d bytes. The lead is heapkit's over the better peer, in points.\n\n", all[0].entries.value)
	writeHeader(&out, all[0].entries, "Entries", "Of the keys")
	for _, o := range all {
		for _, p := range o.entries.curves[0].points {
			fmt.Fprintf(&out, "| %s | %.0f | %.1f%% |", o.trace.name, p.size, 100*p.size/float64(o.trace.distinct))
			writeFigures(&out, o.entries, p.size)
		}
	}
	return out.String()
}

func memoryTable(all []outcome) string {
	var out strings.Builder
	out.WriteString("Hits in percent, at equal resident memory, interpolated between runs. A dash means that the store's runs all took more, or all took less. The lead is heapkit's over the best peer, in points.\n\n")
	writeHeader(&out, all[0].memory, "Value, bytes", "Resident MiB", "Of the data")
	for _, o := range all {
		for _, share := range tableShares {
			size := mebibytes(o.trace.data(share, o.memory.value))
			fmt.Fprintf(&out, "| %s | %d | %.1f | %g%% |", o.trace.name, o.memory.value, size, share)
			writeFigures(&out, o.memory, size)
		}
	}
	return out.String()
}

func writeHeader(out *strings.Builder, c comparison, titles ...string) {
	for _, curve := range c.curves {
		titles = append(titles, curve.name)
	}
	fmt.Fprintf(out, "| Trace | %s | Lead |\n|---|%s\n", strings.Join(titles, " | "), strings.Repeat("--:|", len(titles)+1))
}

// writeFigures ends a row with each store's hit ratio at a size, and heapkit's lead.
func writeFigures(out *strings.Builder, c comparison, size float64) {
	cell := func(format string, figure percent, known bool) {
		if known {
			fmt.Fprintf(out, format, figure)
		} else {
			out.WriteString(" – |")
		}
	}
	for _, curve := range c.curves {
		hits, known := curve.at(size)
		cell(" %.2f |", hits, known)
	}
	lead, known := c.lead(size)
	cell(" %+.2f |", lead, known)
	out.WriteString("\n")
}
