package plan

import (
	"time"

	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/internal/clock"
	"github.com/heapkit/heapkit/layout"
)

// Kind says what a pause did.
type Kind string

// The kinds of pause.
const (
	Minor       Kind = "minor"
	Full        Kind = "full"
	InitialMark Kind = "initial-mark"
	Remark      Kind = "remark"
	Defragment  Kind = "defragment"
	Reconcile   Kind = "reconcile"
	Save        Kind = "save"
	Shrink      Kind = "shrink"
)

// Phase is a timed part of a pause.
type Phase struct {
	Name     string
	Duration time.Duration
}

// Request is what a pause is for.
type Request struct {
	// Full asks for everything that is dead to be freed.
	Full bool
	// Need is the size of the chunk that will be taken next, if that is known.
	Need layout.Size
	// Shrink asks for every free page to be given back.
	Shrink bool
	// Pack asks a collector that moves to leave the objects at the start of the heap.
	Pack bool
	// Promote asks a collector with generations to leave no young object but on islands.
	Promote bool
}

// Outcome is what a pause did.
type Outcome struct {
	Kind Kind
	// Fallback says that a cheaper collection was tried, and was not enough.
	Fallback bool
	Promoted layout.Size
	// AllRoots says that the plan has added the roots that are not recent.
	AllRoots bool
	probed   bool
}

// Pause is the input and the outcome of a collection.
type Pause struct {
	Request
	// Roots are the handles, the embedder's roots, the pins and the recent roots.
	Roots oop.Roots
	// Local is how many of Roots.Slots, at their start, are handles or the embedder's.
	Local int
	Logs  []*Log
	// Filled holds the objects that were allocated since the last pause, if Hooks asks.
	Filled []layout.Span
	// Allocators is how many mutators have allocated since the last pause.
	Allocators int
	// frozen is nil unless a save is copying the heap.
	frozen *frozen

	Outcome
	Phases []Phase
	// Start is when the world had stopped, and Lap when the current phase began.
	Start, Lap time.Time
}

// End ends a phase, and returns how long it took. A phase that is repeated is listed once.
func (p *Pause) End(phase string) time.Duration {
	now := clock.Now()
	took := now.Sub(p.Lap)
	if n := len(p.Phases); n > 0 && p.Phases[n-1].Name == phase {
		p.Phases[n-1].Duration += took
	} else {
		p.Phases = append(p.Phases, Phase{phase, took})
	}
	p.Lap = now
	return took
}
