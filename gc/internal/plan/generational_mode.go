package plan

import (
	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/layout"
)

// mode is how a generational heap is collected. It changes only in a pause:
//
//	small        → incremental      a probe or a full collection finds too much live
//	incremental  ↔ pretenuring      most of eden survives, or it is time to try eden again
//	any          → crowded, small   a full collection leaves too little room, or finds little live
//	crowded      → incremental      there is room again
type mode uint8

const (
	// In a small heap a full collection fits in the pause target, so that is how the old space
	// is collected. A probe finds out whether it still does.
	small mode = iota
	// In an incremental heap cycles collect the old space, while minor collections go on.
	incremental
	// A pretenuring heap is incremental, but has no young object: all are born old.
	pretenuring
	// A crowded heap is too large to be small, and nearly full. Mutators would only wait for
	// the whole of each cycle, so it is collected in full.
	crowded
)

// cycles reports whether the old space is collected by cycles.
func (m mode) cycles() bool { return m == incremental || m == pretenuring }

// fitRemembered gives the heap the remembered set of its mode, and reports whether that is of cards.
// The set that it replaces must be empty, so a change of mode takes effect here after the next
// evacuation or in a compaction, one of which follows in the same pause. Cards need the old space
// walkable and indexed, which only a small heap keeps it, so the way back to them is through a compaction.
func (g *generational) fitRemembered() (cards bool) {
	t := g.tracer
	cards = g.mode == small && t.Remember != RememberSlot
	switch _, hasCards := g.remembered.(*cardSet); {
	case cards && !hasCards:
		g.remembered = &cardSet{kind: t.Remember, arena: t.arena, old: g.old}
	case hasCards && !cards:
		g.remembered = &slotSet{arena: t.arena}
	}
	return cards
}

// modeFor returns the mode of a heap in which a marking has found so much. One that is bound to a
// set of cards is small whatever it holds: package gc has checked that its target allows that.
func (g *generational) modeFor(found pacer.Marking) mode {
	if t := g.tracer; t.Target.Fits(found) || t.Remember.cards() {
		return small
	}
	return incremental
}

// modeAfterPause returns the mode in which the mutators go on.
func (g *generational) modeAfterPause() mode {
	switch {
	case g.mode == small:
		return small
	case g.pacer.NearlyFull():
		return crowded
	case g.sizes.Pretenuring() && g.young.Used() == 0:
		return pretenuring
	default:
		return incremental
	}
}

// spilled reports whether mutators have run out of other room, so that only a full collection
// may follow. While a heap pretenures, no barrier remembers the references to young objects.
func (g *generational) spilled() bool {
	return g.young.Overrun() || g.mode == pretenuring && g.young.Used() > 0
}

// overflows reports whether extra more bytes are to be born old, since eden has stretched too far. That
// needs cards: to log each store between those objects would take more memory than they do.
func (g *generational) overflows(extra layout.Size) bool {
	_, cards := g.remembered.(*cardSet)
	return cards && g.sizes.Overflows(extra)
}

// collection is what a pause does.
type collection uint8

const (
	collectFull     collection = iota
	probeFirst                 // find out whether the heap is still small, and choose again
	collectMinor               // the young generation
	promoteYoung               // the same, leaving nothing young
	beginCycle                 // after promoting
	evacuateRegions            // after promoting, so that no young object refers to them
	advanceCycle               // with no minor collection
)

// choose returns what a pause is to do. It changes nothing.
func (g *generational) choose(p *Pause) collection {
	// A minor collection that would bring on a full one at once is not worth having.
	// A budget counts all that is young, and the next eden too, since any of it may be live.
	young := g.young.Used()
	oldDue := !g.mode.cycles() && p.frozen == nil && (g.pacer.Grown(g.sizes.Promotion(young)) || g.pacer.Overdrawn(young+g.edenSize()))
	ready := g.cycle.ready(p)
	switch {
	case p.Full || g.spilled():
		return collectFull
	case p.Promote:
		return promoteYoung
	case g.overflows(0) && p.frozen == nil: // a minor collection would keep the overflow, and all that it refers to
		return collectFull
	case !p.probed && g.probeDue(oldDue):
		return probeFirst
	case oldDue:
		return collectFull
	case g.mode.cycles() && g.cycle.due():
		return beginCycle
	case ready && g.cycle.stage == evacuating:
		return evacuateRegions
	case ready && !g.sizes.Due(g.edenSize(), p.Need) && g.pacer.Enough(p.Need):
		return advanceCycle
	default:
		return collectMinor
	}
}

func (g *generational) probeDue(full bool) bool {
	return g.mode == small && !g.tracer.Remember.cards() && g.probes.Due(g.old.Used(), g.old.Used()+g.young.Used(), g.roots, full)
}
