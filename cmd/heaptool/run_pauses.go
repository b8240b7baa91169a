package main

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// pauseTally sums pauses by kind, in the order that the kinds first came up.
type pauseTally []pauseSum

type pauseSum struct {
	kind           gc.Kind
	count          int
	total, longest time.Duration
	freed          layout.Size
}

func (t *pauseTally) add(e gc.Event) {
	i := slices.IndexFunc(*t, func(s pauseSum) bool { return s.kind == e.Kind })
	if i < 0 {
		i, *t = len(*t), append(*t, pauseSum{kind: e.Kind})
	}
	s := &(*t)[i]
	s.count, s.total, s.longest = s.count+1, s.total+e.Pause, max(s.longest, e.Pause)
	s.freed += max(e.Before-e.After, 0)
}

func (t pauseTally) write(w io.Writer) {
	if len(t) == 0 {
		return
	}
	rows := newTable("lrrrrr", "PAUSE", "COUNT", "TOTAL", "MEAN", "LONGEST", "FREED")
	for _, s := range t {
		rows.add(string(s.kind), formatCount(s.count), formatPause(s.total),
			formatPause(s.total/time.Duration(s.count)), formatPause(s.longest), formatSize(s.freed))
	}
	rows.write(w)
	fmt.Fprintln(w)
}

func formatPause(d time.Duration) string { return formatSeconds(d.Seconds()) }

func formatSeconds(s float64) string { return fmt.Sprintf("%.3f ms", s*1000) }

func logPause(w io.Writer, start time.Time, e gc.Event) {
	cause := string(e.Cause)
	if e.Fallback {
		cause += ", fallback"
	}
	phases := make([]string, len(e.Phases))
	for i, phase := range e.Phases {
		phases[i] = phase.Name + " " + formatPause(phase.Duration)
	}
	fmt.Fprintf(w, "[%.3fs] gc %d: %s (%s): %s -> %s, promoted %s; safepoint %s, pause %s (%s)\n",
		e.Start.Sub(start).Seconds(), e.Number, e.Kind, cause, formatSize(e.Before), formatSize(e.After),
		formatSize(e.Promoted), formatPause(e.ToSafepoint), formatPause(e.Pause), strings.Join(phases, ", "))
}
