package plan

import (
	"time"

	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/gc/internal/mark"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/internal/clock"
	"github.com/heapkit/heapkit/layout"
)

// cycle collects an old space beside the mutators. Each stage can stop after a little
// work, so a pause does as much as fits in the pause target, and leaves the rest to a
// goroutine or to the next pause. The pauses are in cycle_pause.go.
type cycle struct {
	*tracer
	old   *space.Regional
	host  cycleHost
	full  *pacer.Pacer
	pacer *pacer.Cycles

	stage   stage
	task    *task
	overdue bool // it is idle, and should not be
	waiting bool // for a pause, and has asked for one

	marks bitmap.Bitmap
	found pacer.Marking
	used  layout.Size // of the old space when marking began
	black layout.Size // what was added to it until marking ended
	wide  layout.Size // its wide room and what it used, together, when the sweep began
	stale layout.Span // what is still to be cleared of Arena.Marks
	trim  func() bool
}

// cycleHost is what a cycle needs of its plan.
type cycleHost interface {
	// eden returns how much of the memory above the old space is in use, and how much is needed.
	eden() (taken, needed layout.Size)
	// defragment evacuates the condemned regions, and reports whether all found room.
	defragment(p *Pause, slots []oop.Slot) bool
	// cold reports whether the memory that the next pause would copy into is still being backed.
	cold() bool
	// freeing says that the memory which is not marked is about to be used again.
	freeing(marks bitmap.Bitmap)
}

// The stages follow each other in this order, but that remarking goes back to tracing if
// it runs out of time, and evacuating goes back to sweeping. Sweeping leads to evacuating
// only while there are candidates.
type stage uint8

const (
	idle       stage = iota
	scanning         // the roots that the first pause left out
	tracing          // what is grey, and the values of ephemerons
	remarking        // pause: trace what the barriers hold; if that ends, all that lives is marked
	clearing         // pause: the weak slots that lead to the dead
	dooming          // the finalizers of the dead
	reviving         // trace what those refer to
	finishing        // pause: clear the weak slots in that, and start the sweep
	sweeping         // the holes that are not small
	evacuating       // pause: a few candidates at a time
	wiping           // the bitmap that the last cycle swept from
	trimming         // the pages that are not needed
)

func (s stage) needsPause() bool {
	return s == remarking || s == clearing || s == finishing || s == evacuating
}

// unlocked reports whether the stage's work needs neither the heap's lock nor the roots'.
func (s stage) unlocked() bool { return s == tracing || s == reviving }

func newCycle(t *tracer, old *space.Regional, full *pacer.Pacer, host cycleHost) *cycle {
	return &cycle{tracer: t, old: old, host: host, full: full, pacer: pacer.NewCycles(full, t.Target, t.Team.Eager)}
}

func (c *cycle) rooms() pacer.Rooms {
	taken, needed := c.host.eden()
	r := pacer.Rooms{Free: c.old.Room() + taken, Wide: c.old.WideRoom() + taken, Top: c.old.Free().Size() + taken, Eden: needed}
	if c.stage == sweeping {
		r.Wide = max(r.Wide, c.wide-c.old.Used())
	}
	return r
}

// plan plans the first cycle after a full collection.
func (c *cycle) plan() { c.pacer.Plan(c.rooms(), 0) }

// due reports whether to begin a cycle before extra more bytes are allocated. Once that
// is so it stays so, although the pause will take back what the TLABs have left.
func (c *cycle) due(extra layout.Size) bool {
	if c.stage == trimming && c.pacer.Due(c.rooms(), extra) { // the pages are needed after all
		c.task.cancel()
		c.stage, c.trim = idle, nil
	}
	c.overdue = c.stage == idle && (c.overdue || c.pacer.Due(c.rooms(), extra))
	return c.overdue
}

// ready reports whether the cycle is waiting for a pause, and may have one.
func (c *cycle) ready() bool { return c.waiting && !c.capturing() }

// advise adds the cycle's needs to a plan's advice.
func (c *cycle) advise(a pacer.Advice, extra layout.Size) pacer.Advice {
	// Mutators help to end a cycle, or they could use up all that it frees before the next began.
	if (c.stage == sweeping || c.stage == wiping) && c.work(nil) {
		c.next()
	}
	a.Due = a.Due || c.ready()
	var progress float64
	switch {
	case c.stage == idle:
		return a
	case c.stage > evacuating: // the next cycle cannot begin yet
	case c.stage <= finishing:
		progress = 0.9 * float64(c.marker.Marked()) / float64(c.used+1)
	case c.stage == evacuating:
		progress = 0.9 * c.old.Candidates().Progress()
	default:
		progress = 0.95
	}
	r := c.rooms()
	r.Wide -= extra
	a.Due = a.Due || c.stage <= finishing && c.pacer.Outrun(r) && !c.capturing()
	return c.pacer.Advise(a, r, progress)
}

// hook turns on the parts of a barrier that the cycle needs, and sets its other hooks.
func (c *cycle) hook(b *precise, h *Hooks) {
	m := c.marker
	switch b.candidates = c.old.Candidates(); {
	case c.stage >= scanning && c.stage <= remarking:
		// The marker does not follow a weak slot, so a mutator answers for what it finds there.
		b.marker, b.insertion, h.Shade = m, c.Insertion, m.Shade
		h.ReadWeak = func(r layout.Ref) layout.Ref { m.Shade(r); return r }
	case c.stage >= clearing && c.stage <= finishing:
		// What is white is dead, although its weak slots may not all be cleared yet.
		h.ReadWeak = func(r layout.Ref) layout.Ref { return r * layout.Ref(work.One(m.Live(r))) }
	}
	young, candidates := b.young, b.candidates
	h.Watch = func(r layout.Ref) bool { return r.Addr() >= young || candidates.Holds(r) }
}

// work does a little of a stage that needs no pause, and reports whether that is over.
func (c *cycle) work(stop mark.Stop) bool {
	m, cells := c.marker, 64*c.MarkLimits.Poll
	switch c.stage {
	case scanning:
		return c.Roots.ScanStrong(cells, m.Grey)
	case dooming:
		return c.Roots.ScanFinalizable(cells, m.Live, m.Grey)
	case sweeping:
		c.old.Sweep(4)
		return c.old.Swept()
	case wiping:
		const step = 16 << 20
		c.arena.ClearBits(c.arena.Marks, layout.Span{Start: c.stale.Start, End: min(c.stale.End, c.stale.Start+step)})
		c.stale.Start += step
		return c.stale.Start >= c.stale.End
	case trimming:
		return !c.trim()
	default:
		return m.Drain(stop)
	}
}

// next goes on from a stage that work has ended.
func (c *cycle) next() {
	switch {
	case c.stage == sweeping && c.old.Candidates() != nil:
		c.stage = evacuating
		c.pacer.StartLeg(c.rooms(), 0.5) // the copies need the other half
	case c.stage == sweeping:
		c.stage = wiping
		c.full.Freed()
		c.pacer.Plan(c.rooms(), c.black)
		c.pacer.StartLeg(c.rooms(), 1)
		keep := c.full.Keep(false)
		keep.Spare += 2 * max(c.black, 0) // for what is allocated during the next cycle
		c.trim = c.old.Trimmer(keep)
	case c.stage == trimming:
		c.stage, c.trim = idle, nil
	default:
		c.stage++
	}
}

// resume leaves the cycle to a goroutine, until it needs another pause.
func (c *cycle) resume() {
	if c.stage == idle {
		return
	}
	var delay time.Duration
	if c.stage.needsPause() { // the mutators are to run for at least as long as they stood still
		delay = c.Target.Goal()
	}
	team := work.Team{Size: max(1, c.Team.Size/3), Eager: c.Team.Eager}
	c.marker.SetTeam(team)
	steps := 0
	c.task = startTask(c.Lock, delay, func(t *task) bool {
		if c.stage == evacuating && c.host.cold() {
			return t.sleep(c.Target.Slice())
		}
		// An eager heap leaves most of the work to pauses, so that its tests meet every stage.
		if steps++; c.stage.needsPause() || team.Eager && c.Target != 0 && steps > 2 {
			c.waiting = true
			c.Wake()
			return false
		}
		return c.step(t, team) && c.stage != idle
	})
}

// step is one step of the goroutine, and reports false if that was cancelled.
func (c *cycle) step(t *task, team work.Team) bool {
	var over bool
	if c.stage.unlocked() {
		slice := 50 * time.Microsecond // a request may be waiting for this processor
		if team.Size > 1 {
			slice = 2 * time.Millisecond // long enough to repay waking the others
		}
		deadline := clock.Now().Add(slice)
		stop := func() bool { return t.cancelled.Load() || team.Eager && c.Target != 0 || clock.Now().After(deadline) }
		if !t.unlocked(func() { over = c.work(stop) }) {
			return false
		}
	} else {
		c.Roots.Lock()
		over = c.work(nil)
		c.Roots.Unlock()
	}
	if over {
		c.next()
	}
	return true
}
