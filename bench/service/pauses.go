package main

import (
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// A heapResult is what a run says of heapkit's collector, filling included.
type heapResult struct {
	Pauses       int
	P99, Longest time.Duration
	// LongestStop counts the wait for the mutators' safepoints as well as the pause.
	LongestStop         time.Duration
	Fallbacks, Refusals int
	// LongestDelay is the longest that a mutator waited for the collector to catch up.
	LongestDelay time.Duration
	// Cycles counts the collections of the whole heap that ended in each stage.
	Cycles        [checking]int
	Live, MaxSize layout.Size
}

type pause struct {
	gc.Event
	stage stage
}

// A pauseLog keeps a heap's pauses until the run is over, so that printing them
// delays no request.
type pauseLog struct {
	mu     sync.Mutex
	stage  stage
	pauses []pause
}

// enter says which stage the pauses from now on belong to.
func (l *pauseLog) enter(s stage) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stage = s
}

func (l *pauseLog) add(e gc.Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.pauses = append(l.pauses, pause{e, l.stage})
}

// summary must be called before the checking stage.
func (l *pauseLog) summary() (r heapResult) {
	l.mu.Lock()
	defer l.mu.Unlock()
	var lengths []time.Duration
	for _, p := range l.pauses {
		lengths = append(lengths, p.Pause)
		r.LongestStop = max(r.LongestStop, p.ToSafepoint+p.Pause)
		if p.Kind == gc.KindFull || p.Kind == gc.KindRemark {
			r.Cycles[p.stage]++
		}
	}
	if r.Pauses = len(lengths); r.Pauses > 0 {
		slices.Sort(lengths)
		r.P99, r.Longest = lengths[p99.rank(r.Pauses)-1], lengths[r.Pauses-1]
	}
	return r
}

// print writes a line for each pause, with its time since start.
func (l *pauseLog) print(out io.Writer, start time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, p := range l.pauses {
		cause := string(p.Cause)
		if p.Fallback {
			cause += ", fallback"
		}
		fmt.Fprintf(out, "%8.3f s %-10s %-12s %8.3f ms (%s) %d -> %d MiB; to safepoint %.3f",
			p.Start.Sub(start).Seconds(), p.stage, p.Kind, milliseconds(p.Pause), cause,
			p.Before>>20, p.After>>20, milliseconds(p.ToSafepoint))
		for _, phase := range p.Phases {
			fmt.Fprintf(out, ", %s %.3f", phase.Name, milliseconds(phase.Duration))
		}
		fmt.Fprintln(out)
	}
}
