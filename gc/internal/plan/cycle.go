package plan

import (
	"time"

	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/internal/clock"
	"github.com/heapkit/heapkit/layout"
)

// cycle collects an old space beside the mutators. Each stage can stop after a little
// work, so a pause does as much as fits in the pause target, and leaves the rest to a
// task or to the next pause. The stages are in stage.go, and the pauses in cycle_pause.go.
type cycle struct {
	*tracer
	old    *space.Regional
	host   cycleHost
	full   *pacer.Pacer
	pacer  *pacer.Cycles
	warmer warmer

	stage        stage
	task         *task
	wanted       bool // another is to begin as soon as this is idle
	waiting      bool // for a pause, and has asked for one
	begun, ended int  // how many have

	marks   bitmap.Bitmap
	found   pacer.Marking
	used    layout.Size // of the old space when marking began
	stale   layout.Span // what is still to be cleared of Arena.Marks
	trimmer func() bool
}

// cycleHost is what a cycle needs of its plan.
type cycleHost interface {
	// above returns how much of the memory above the old space is in use, how much of that is
	// likely to be promoted, and how much is needed.
	above() (taken, promoted, needed layout.Size)
	// defragment evacuates the condemned regions, and reports whether all found room.
	defragment(p *Pause, slots []oop.Slot) bool
	// cold reports whether the memory that the next pause would copy into is still being backed.
	cold() bool
	// freeing says that the memory which is not marked is about to be used again.
	freeing(marks bitmap.Bitmap)
}

func newCycle(t *tracer, old *space.Regional, full *pacer.Pacer, host cycleHost) *cycle {
	return &cycle{
		tracer: t, old: old, host: host, full: full, pacer: pacer.NewCycles(full, t.Target, clock.Now),
		warmer: warmer{tracer: t, old: old},
	}
}

func (c *cycle) state() pacer.State {
	taken, promoted, needed := c.host.above()
	back := taken - promoted
	return pacer.State{
		Used: c.old.Used() + promoted, Opened: c.old.Opened(),
		Free: c.old.Room() + back, Wide: c.old.WideRoom() + back, Top: c.old.Free().Size() + taken, Young: needed,
	}
}

// plan plans the next cycle.
func (c *cycle) plan() { c.pacer.Plan(c.state()) }

// due reports whether a cycle is to begin.
func (c *cycle) due() bool { return c.stage == idle && (c.wanted || c.pacer.Due(c.state(), 0)) }

// ready reports whether the cycle is waiting for a pause, and may have this one.
func (c *cycle) ready(p *Pause) bool { return c.waiting && p.frozen == nil }

// advise adds the cycle's needs to a plan's advice, before extra more bytes of the old space are allocated.
func (c *cycle) advise(a pacer.Advice, extra layout.Size) pacer.Advice {
	s := c.state()
	c.pacer.Allocating(s)
	if c.stage == idle {
		// Once it is due it stays so, although the pause will take back what the TLABs have left.
		c.wanted = c.wanted || c.pacer.Due(s, extra)
		a.Due = a.Due || c.wanted
		return a
	}
	a.Deferrable = a.Deferrable || c.waiting
	s.Used, s.Free, s.Wide = s.Used+extra, s.Free-extra, s.Wide-extra
	switch {
	case c.stage.marking():
		return c.pacer.AdviseMarking(a, s, c.marker.Marked())
	case c.stage == evacuating:
		return c.pacer.Advise(a, s, c.old.Candidates().Progress())
	default:
		return c.pacer.Advise(a, s, c.old.SweepProgress())
	}
}

// hook turns on the parts of a barrier that the cycle needs, and sets its other hooks.
func (c *cycle) hook(b *precise, h *Hooks) {
	m := c.marker
	switch stages[c.stage].white {
	case whiteUnknown:
		// The marker does not follow a weak slot, so a mutator answers for what it finds there.
		b.marker, b.insertion, h.Shade = m, c.Insertion, m.Shade
		h.ReadWeak = func(r layout.Ref) layout.Ref { m.Shade(r); return r }
	case whiteDead:
		h.ReadWeak = func(r layout.Ref) layout.Ref { return r * layout.Ref(work.One(m.Live(r))) }
	}
	young, candidates := b.young, c.old.Candidates()
	b.candidates = candidates
	h.Watch = func(r layout.Ref) bool { return r.Addr() >= young || candidates.Holds(r) }
	h.Assist = func() bool { return c.host.cold() && c.warmer.task.assist() || c.task.assist() }
}

// warm has memory backed for pauses that may each copy the given size.
func (c *cycle) warm(copied layout.Size) { c.warmer.warm(copied, c.pacer.Backed(c.state())) }

// request is Hooks.RequestCycle.
func (c *cycle) request() (ended func() bool) {
	next := c.begun + 1
	c.wanted = true
	return func() bool { return c.ended >= next }
}

// next goes on from a stage that is over.
func (c *cycle) next() {
	if c.stage == sweeping && c.old.Candidates() != nil {
		c.enter(evacuating)
	} else {
		c.enter(stages[c.stage].then)
	}
}

func (c *cycle) enter(s stage) {
	was := c.stage
	c.stage = s
	switch s {
	case wiping:
		c.full.Freed()
	case trimming:
		c.trimmer = c.old.Trimmer(c.pacer.Keep(c.state()))
	case idle:
		c.trimmer, c.ended = nil, c.begun
		c.plan()
		return
	}
	if leg := stages[s].leg; was == idle || leg != stages[was].leg {
		c.pacer.Start(leg, c.state())
	}
}

// resume leaves the cycle to a task, until it needs another pause.
func (c *cycle) resume() {
	// teamPart of the workers mark beside the mutators.
	const teamPart = 3
	if c.stage == idle {
		return
	}
	var delay time.Duration
	if c.stage.needsPause() { // the mutators are to run for at least as long as they stood still
		delay = c.Target.Goal()
	}
	team := c.Team
	team.Size = max(1, team.Size/teamPart)
	c.marker.SetTeam(team)
	c.task = c.startTask(delay, func(t *task) bool {
		switch {
		case c.stage == evacuating && c.host.cold():
			t.rest(c.Target.Slice())
			return true
		case c.stage.needsPause():
			c.waiting = true
			c.Wake()
			return false
		default:
			return c.step(t, team) && c.stage != idle
		}
	})
}

// step is one step of the task, and reports false if that was cancelled.
func (c *cycle) step(t *task, team work.Team) bool {
	// A team's step is so many times longer, to repay waking the others.
	const teamStep = 40
	var over bool
	if rules := &stages[c.stage]; rules.needs == needsNothing {
		length := c.Step
		if team.Size > 1 {
			length *= teamStep
		}
		deadline := clock.Now().Add(length)
		stop := func() bool { return t.ended.Load() || !clock.Now().Before(deadline) }
		if !t.unlocked(func() { over = rules.work(c, stop) }) {
			return false
		}
	} else {
		c.Roots.Lock()
		over = rules.work(c, nil)
		c.Roots.Unlock()
	}
	if over {
		c.next()
	}
	return true
}

func (c *cycle) usage() Usage {
	u := usageOf(c.full)
	u.Stage = stages[c.stage].name
	return u
}

// close ends the work in the background.
func (c *cycle) close() {
	c.task.cancel()
	c.warmer.forget()
}
