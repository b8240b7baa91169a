package pacer

import (
	"time"

	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/layout"
)

// State is an old space, as it would be if a minor collection came now.
type State struct {
	Used layout.Size
	// Free is the memory that allocation has not passed over. Wide is the part of it in
	// ranges that hold any object of a usual size, and Top the part of that above the space.
	Free, Wide, Top layout.Size
	// Opened is what is left of a wide range that has just become narrow.
	Opened layout.Size
	// Young is how much of Top the young generation needs.
	Young layout.Size
}

// The rooms that the package comment describes.
const (
	free = iota
	wide
	budgeted
	roomCount
)

// rooms has a size for each.
type rooms [roomCount]layout.Size

// Leg is a part of a cycle in which mutators are paced by one measure of progress.
type Leg uint8

// The legs, and what each grants of a room.
const (
	Tracing    Leg = iota // all but the margin, and at least half
	Sweeping              // as much as a margin is of the headroom, since it is quick and later legs need the rest
	Evacuating            // half, since the copies need the rest
)

const (
	// marginPart of a room's headroom is its margin.
	marginPart = 8
	// headStartPart of a grant may be used at once: see Allowed.
	headStartPart = 4
	// samplePart of the headroom is allocated between two readings of the clock.
	samplePart = 16
	// aimPart of the free memory under the ceiling is wide when evacuation ends.
	aimPart = 2
)

// Cycles paces the concurrent collections of an old space, as the package comment describes.
type Cycles struct {
	full   *Pacer
	target Target
	now    Clock

	allocation estimate // bytes in a nanosecond
	markTime   estimate // nanoseconds for a byte of work
	// The present sample of allocation began when so much was used.
	sampleUsed  layout.Size
	sampleBegan time.Time

	earliest rooms // no cycle begins while each room is above this

	// The present leg.
	leg              Leg
	legBegan         time.Time
	start            State
	grant, ungranted rooms
}

// NewCycles returns a pacer of cycles for the space that full watches.
func NewCycles(full *Pacer, target Target, now Clock) *Cycles {
	return &Cycles{full: full, target: target, now: now, markTime: usualMarkTime, sampleBegan: now()}
}

// floor is the reserve, twice that for the objects of one window to be copied to, and what the young generation needs.
func (c *Cycles) floor(s State) layout.Size { return c.full.reserve + roomy(c.full.Heap) + s.Young }

// ceilingFor is the ceiling after a marking that finds m.
func (c *Cycles) ceilingFor(m Marking, s State) layout.Size {
	return max(min(m.Live+c.full.growth(m), c.full.Capacity-c.floor(s)), m.Live)
}

func (c *Cycles) ceiling(s State) layout.Size { return c.ceilingFor(c.full.last, s) }

// Backed returns how much of the room above the top is under the ceiling, and so worth backing early.
func (c *Cycles) Backed(s State) layout.Size { return max(s.Top-(c.full.Capacity-c.ceiling(s)), 0) }

// Width returns the size from which a hole is wide, after a marking that finds m. Under the
// highest ceiling that is the reserve, so the promise holds for as long as there is any wide room.
func (c *Cycles) Width(m Marking, s State) layout.Size {
	share := float64(c.ceilingFor(m, s)) / float64(max(c.full.Capacity-c.floor(s), 1))
	return layout.Size(min(share, 1) * float64(c.full.reserve))
}

// left returns what is left of each room, which is negative if it has been overdrawn.
func (c *Cycles) left(s State) rooms {
	above := c.full.Capacity - c.ceiling(s)
	return rooms{free: s.Free - above, wide: s.Wide - above, budgeted: c.full.Live() + c.full.Leeway() - s.Used}
}

func (c *Cycles) headroom(s State) layout.Size { return c.ceiling(s) - c.full.Live() }

func (c *Cycles) margins(s State) rooms {
	margin := c.headroom(s) / marginPart
	return rooms{free: margin, wide: margin, budgeted: c.full.Leeway() / marginPart}
}

// least is the margin of the smallest thing that bounds mutators: the growth, the leeway, or what
// the floor has beyond the promise.
func (c *Cycles) least() layout.Size {
	return min(c.full.growth(c.full.last), c.full.Leeway(), roomy(c.full.Heap)) / marginPart
}

// spendable returns what grants are shares of. That is never nothing, or mutators would stand
// still in a heap whose live data had shrunk. They get a little even of the floor: if cycles cannot
// win that back, a compaction must come.
func (c *Cycles) spendable(s State) rooms {
	left := c.left(s)
	left[wide] = min(left[wide], s.Wide-c.floor(s))
	for room := range left {
		left[room] = max(left[room], c.least())
	}
	return left
}

// Plan is told of the end of each cycle and full collection.
func (c *Cycles) Plan(s State) {
	c.earliest = c.left(s)
	for room, spendable := range c.spendable(s) {
		c.earliest[room] -= Allowed(spendable, 0)
	}
	c.restartSample(s)
}

func (c *Cycles) runway() layout.Size {
	return layout.Size(min(float64(c.full.last.work())*float64(c.markTime)*float64(c.allocation), unlimited))
}

// low reports, for each room, whether extra more bytes would take it to where a cycle begins.
func (c *Cycles) low(s State, extra layout.Size) (low [roomCount]bool) {
	left, runway := c.left(s), c.runway()
	for room, margin := range c.margins(s) {
		low[room] = left[room]-extra < min(margin+runway, c.earliest[room])
	}
	return low
}

// Due reports whether to begin a cycle before extra more bytes are allocated.
func (c *Cycles) Due(s State, extra layout.Size) bool { return c.low(s, extra) != [roomCount]bool{} }

// Allocating is told of the space whenever mutators have taken memory.
func (c *Cycles) Allocating(s State) {
	switch added := s.Used - c.sampleUsed; {
	case added < 0:
		c.restartSample(s)
	case added > min(c.headroom(s), c.full.Leeway())/samplePart:
		began := c.sampleBegan
		c.restartSample(s)
		c.allocation.observe(float64(added), float64(c.sampleBegan.Sub(began)))
	}
}

func (c *Cycles) restartSample(s State) { c.sampleUsed, c.sampleBegan = s.Used, c.now() }

// Start begins a leg.
func (c *Cycles) Start(leg Leg, s State) {
	c.leg, c.legBegan, c.start = leg, c.now(), s
	margins := c.margins(s)
	for room, spendable := range c.spendable(s) {
		c.grant[room] = [...]layout.Size{
			Tracing:    max(spendable-margins[room], spendable/2),
			Sweeping:   spendable / marginPart,
			Evacuating: spendable / 2,
		}[leg]
		c.ungranted[room] = spendable - c.grant[room]
	}
}

// Marked ends the first leg, and plans by what it has found.
func (c *Cycles) Marked(m Marking) {
	c.markTime.observe(float64(c.now().Sub(c.legBegan)), float64(m.work()))
	c.full.Marked(m)
}

// AdviseMarking is Advise for a marking that has found so much. Its grant is for finding as much
// as the last did. But all that was used may be live, so half of what the grant has left of each
// room is given in step with that.
func (c *Cycles) AdviseMarking(a Advice, s State, marked layout.Size) Advice {
	last := c.full.last
	share := func(of layout.Size) float64 { return min(float64(marked)/float64(max(of, 1)), 1) }
	var more rooms
	for room, ungranted := range c.ungranted {
		more[room] = layout.Size(share(c.start.Used) * float64(ungranted/2))
	}
	// More live data raises the ceiling, so a heap that is being filled is not held to the old one.
	raised := c.ceilingFor(Marking{Live: max(marked, last.Live), Roots: last.Roots}, s) - c.ceiling(s)
	raised = min(raised, max(c.start.Wide-c.floor(s)-c.grant[wide]-c.ungranted[wide], 0))
	more[free], more[wide] = more[free]+raised, more[wide]+raised
	return c.advise(a, s, share(last.Live), more)
}

// Allowed returns how much of a grant mutators may have used when the work that it is for has
// got so far, from 0 to 1.
func Allowed(grant layout.Size, progress float64) layout.Size {
	headStart := grant / headStartPart
	return headStart + layout.Size(progress*float64(grant-headStart))
}

// Advise adds to the advice for a leg that has got so far, from 0 to 1.
func (c *Cycles) Advise(a Advice, s State, progress float64) Advice {
	return c.advise(a, s, progress, rooms{})
}

func (c *Cycles) advise(a Advice, s State, progress float64, more rooms) Advice {
	short := s.Wide < c.floor(s)
	if c.target == 0 { // nobody waits for the marker, so a pause must finish its work
		a.Deferrable = a.Deferrable || short && c.leg == Tracing
		return a
	}
	taken := rooms{free: c.start.Free - s.Free, wide: c.start.Wide + c.start.Opened - s.Wide - s.Opened, budgeted: s.Used - c.start.Used}
	if c.leg == Evacuating { // the floor has room for the copies, and they are using it
		short = s.Wide < roomy(c.full.Heap)+s.Young
	}
	lead := layout.Size(unlimited) // of the collector over the mutators
	for room, grant := range c.grant {
		lead = min(lead, Allowed(grant, progress)+more[room]-taken[room])
	}
	switch {
	case short && (lead < 0 || c.leg != Tracing):
		a.Wait = Stall
	case lead < 0 || c.leg == Sweeping && s.Top < c.floor(s): // holes that are not yet found cannot spare the top
		a.Wait = Hold
	}
	if a.Wait != Go {
		c.restartSample(s)
	}
	a.Surplus = min(a.Surplus, max(lead, heldChunk).Aligned())
	return a
}

// Keep returns which free pages are to stay backed after a cycle.
func (c *Cycles) Keep(s State) space.Keep {
	return c.full.keepUpTo(min(c.ceiling(s), c.full.Live()+c.full.Leeway()))
}
