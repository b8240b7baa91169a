package plan

import (
	"github.com/heapkit/heapkit/gc/internal/mark"
	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/layout"
)

// stage is how far a cycle has got. Two changes are not in the table: remarking goes back to
// tracing if it runs out of time, and sweeping leads to evacuating while there are candidates.
type stage uint8

const (
	idle       stage = iota
	scanning         // the roots that the first pause left out
	tracing          // what is grey, and the values of ephemerons
	remarking        // trace what the barriers hold; if that ends, all that lives is marked
	clearing         // the weak slots that lead to the dead
	dooming          // the finalizers of the dead
	reviving         // trace what those refer to
	finishing        // clear the weak slots in that, and start the sweep
	sweeping         // the holes that are not small
	evacuating       // a few candidates at a time
	wiping           // the bitmap that the last cycle swept from
	trimming         // the pages that are not needed
)

// needs is what a stage's work must have. A pause has all of it, and may do any stage's.
type needs uint8

const (
	needsNothing needs = iota
	needsLocks         // the heap's and the roots'
	needsPause
)

// white is what an object that is not marked means to the mutators.
type white uint8

const (
	whiteIgnored white = iota // no marking is in progress
	whiteUnknown              // it may yet be found, so barriers shade
	whiteDead                 // although its weak slots may not all be cleared yet
)

// stages has the rules of each. work does a little, and reports whether the stage is over. Those
// that need a pause have theirs in cycle_pause.go.
var stages = [...]struct {
	name  string
	needs needs
	white white
	leg   pacer.Leg
	work  func(*cycle, mark.Stop) bool
	then  stage
}{
	idle:       {name: "idle"},
	scanning:   {"scanning", needsLocks, whiteUnknown, pacer.Tracing, (*cycle).scanRoots, tracing},
	tracing:    {"tracing", needsNothing, whiteUnknown, pacer.Tracing, (*cycle).trace, remarking},
	remarking:  {"remarking", needsPause, whiteUnknown, pacer.Tracing, nil, clearing},
	clearing:   {"clearing", needsPause, whiteDead, pacer.Tracing, nil, dooming},
	dooming:    {"dooming", needsLocks, whiteDead, pacer.Tracing, (*cycle).doom, reviving},
	reviving:   {"reviving", needsNothing, whiteDead, pacer.Tracing, (*cycle).trace, finishing},
	finishing:  {"finishing", needsPause, whiteDead, pacer.Tracing, nil, sweeping},
	sweeping:   {"sweeping", needsLocks, whiteIgnored, pacer.Sweeping, (*cycle).sweep, wiping},
	evacuating: {"evacuating", needsPause, whiteIgnored, pacer.Evacuating, nil, sweeping},
	wiping:     {"wiping", needsLocks, whiteIgnored, pacer.Sweeping, (*cycle).wipe, trimming},
	trimming:   {"trimming", needsLocks, whiteIgnored, pacer.Sweeping, (*cycle).trim, idle},
}

func (s stage) marking() bool    { return stages[s].white != whiteIgnored }
func (s stage) needsPause() bool { return stages[s].needs == needsPause }

// The sizes of a step. Each takes some tens of microseconds.
const (
	rootsPerPoll  = 64
	regionsInStep = 4
	wipedInStep   = 16 << 20
)

func (c *cycle) scanRoots(mark.Stop) bool {
	return c.Roots.ScanStrong(rootsPerPoll*c.MarkLimits.Poll, c.marker.Grey)
}

func (c *cycle) trace(stop mark.Stop) bool { return c.marker.Drain(stop) }

func (c *cycle) doom(mark.Stop) bool {
	return c.Roots.ScanFinalizable(rootsPerPoll*c.MarkLimits.Poll, c.marker.Live, c.marker.Grey)
}

func (c *cycle) sweep(mark.Stop) bool {
	c.old.Sweep(regionsInStep)
	return c.old.Swept()
}

func (c *cycle) wipe(mark.Stop) bool {
	c.arena.ClearBits(c.arena.Marks, layout.Span{Start: c.stale.Start, End: min(c.stale.End, c.stale.Start+wipedInStep)})
	c.stale.Start += wipedInStep
	return c.stale.Start >= c.stale.End
}

func (c *cycle) trim(mark.Stop) bool { return !c.trimmer() }
