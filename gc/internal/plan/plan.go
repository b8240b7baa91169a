// Package plan holds the collectors. Each is a short file that composes the
// spaces, the marker, the sweeper, the compactor and the evacuator, and decides
// when to run them.
package plan

import (
	"time"

	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/internal/fit"
	"github.com/heapkit/heapkit/internal/heapfile"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Plan is a collector. Its methods are called with the heap's lock held, and
// Collect, Spaces and Adopt only while the world is stopped.
type Plan interface {
	// Take returns a chunk to allocate in, of at least least bytes and of want
	// if it can. It is not zeroed.
	Take(least, want layout.Size) (layout.Span, bool)
	// TakeLarge returns room for one object that should skip eden. It fails in
	// a heap that has no eden.
	TakeLarge(size layout.Size) (layout.Span, bool)
	// Return takes back the unused end of a chunk.
	Return(rest layout.Span)
	// Due reports whether to collect before extra more bytes are allocated.
	Due(extra layout.Size) bool
	Collect(p *Pause)
	// Hooks says what mutators must do until the next pause.
	Hooks() Hooks
	// Spaces makes the heap walkable and describes it.
	Spaces() []walker.Space
	// Adopt takes over the objects in image, which begins at the start of an
	// unused heap. It reports false if they do not fit. landmarks, if there
	// are any, spare it a walk.
	Adopt(image layout.Span, landmarks []heapfile.Landmark) bool
	Usage() Usage
	// Close ends any work in the background and frees the free list.
	Close() error
}

// Usage is how full a heap is, and how its young generation is tuned.
type Usage struct {
	Used, Eden, Survivor layout.Size
	Tenure               layout.Age
}

// Hooks are what a plan asks of mutators.
type Hooks struct {
	// Barrier sees every store of a reference. If it is nil, a store only
	// dirties its card.
	Barrier Barrier
	// Exact says that Barrier needs the very value that each store replaces,
	// even if stores race.
	Exact bool
	// Shade, if not nil, is told of each reference read from a weak slot.
	Shade func(layout.Ref)
	// LogChunks asks for Log.Chunks to be kept.
	LogChunks bool
}

// Barrier is a write barrier that is too long to inline. It is told that a slot
// of type t, which held old, now holds next.
type Barrier func(log *Log, slot layout.Addr, t layout.Type, old, next layout.Ref)

// Log is what one mutator has done since the last pause.
type Log struct {
	// Entries are the barrier's own.
	Entries []layout.Addr
	// Chunks hold the objects that were allocated.
	Chunks []layout.Span
	holder layout.Span // the last object that a remembered slot was found in
}

// AddChunk records that s was filled with objects.
func (l *Log) AddChunk(s layout.Span) {
	if n := len(l.Chunks); n > 0 && l.Chunks[n-1].End == s.Start {
		l.Chunks[n-1].End = s.End
	} else if s.Size() > 0 {
		l.Chunks = append(l.Chunks, s)
	}
}

// Reset empties the log.
func (l *Log) Reset() { *l = Log{Entries: l.Entries[:0], Chunks: l.Chunks[:0]} }

// Config tunes a plan. Package gc has checked it and filled in the defaults.
type Config struct {
	Team work.Team
	// Growth is how far, in percent, the heap grows past its live data before
	// it is collected.
	Growth     int
	FreeList   fit.Policy
	MarkStack  int
	Ambiguous  bool // objects may hold ambiguous words
	Interior   bool // an ambiguous word may point into an object
	SweepOld   bool
	Remember   Remember
	Young      YoungConfig
	Insertion  bool   // concurrent marking uses the incremental-update barrier
	MarkingEnd func() // called when concurrent marking has run out of work
	NoTrace    bool   // reference counting has no backup trace
}

// Kind says what a pause did.
type Kind string

// The kinds of pause.
const (
	Minor       Kind = "minor"
	Full        Kind = "full"
	InitialMark Kind = "initial-mark"
	Remark      Kind = "remark"
	Reconcile   Kind = "reconcile"
)

// Phase is a timed part of a pause.
type Phase struct {
	Name     string
	Duration time.Duration
}

// Pause is the input and the outcome of a collection.
type Pause struct {
	Roots oop.Roots
	Logs  []*Log
	// Allocators is how many mutators have allocated since the last pause.
	Allocators int
	// Full asks for everything that is dead to be freed.
	Full bool
	// Need is the size of the chunk that will be taken next, if that is known.
	Need layout.Size
	// Shrink asks for every free page to be given back.
	Shrink bool

	Kind Kind
	// Fallback says that a cheaper collection was tried, and was not enough.
	Fallback bool
	Promoted layout.Size
	Phases   []Phase
	// Lap is when the current phase began.
	Lap time.Time
}

// End ends a phase.
func (p *Pause) End(phase string) {
	now := time.Now()
	p.Phases = append(p.Phases, Phase{phase, now.Sub(p.Lap)})
	p.Lap = now
}
