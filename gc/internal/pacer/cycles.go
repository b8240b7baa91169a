package pacer

import (
	"time"

	"github.com/heapkit/heapkit/layout"
)

// Rooms are the measures of free memory that concurrent collection is paced by. Each is
// a part of the one before.
type Rooms struct {
	// Free is all that allocation has not passed over.
	Free layout.Size
	// Wide is in ranges that hold any object of a usual size. Allocation prefers smaller
	// holes, so it falls only when those have run out or do not fit.
	Wide layout.Size
	// Top is the range above the old space.
	Top layout.Size
	// Eden is how much of Top the young generation needs.
	Eden layout.Size
}

// Wait is what a mutator owes a collector that has fallen behind.
type Wait uint8

// The waits.
const (
	Go    Wait = iota // nothing
	Yield             // one slice of time
	Hold              // slices, until the collector has caught up or the pause target is near
	Stall             // slices, until it has caught up: the alternative is a full collection
)

// Over reports whether a mutator that has waited so long may go on.
func (w Wait) Over(waited time.Duration, t Target) bool {
	return w == Go || w == Yield && waited > 0 || w == Hold && waited >= max(time.Duration(t)/2, time.Millisecond)
}

// Cycles paces the concurrent collections of an old space.
//
// A cycle starts when the space has grown to its trigger, or when one of its Rooms has
// fallen to a floor. It defragments if Wide or Top is below its aim. While it runs,
// mutators may use up Wide and Top only in step with its progress.
type Cycles struct {
	full   *Pacer
	target Target
	eager  bool // tests want short cycles, and every one to defragment

	floors  Rooms
	planned layout.Size // Wide when they were set
	lost    layout.Size // in the holes that mutators had passed over when the last marking ended
	drain   layout.Size // the most of Wide that they have used in a recent marking

	// The present leg of a cycle began with start, and mutators may use budget of that.
	start, budget Rooms
	copied        layout.Size // how much of Wide its last batch of copies took
}

// NewCycles returns a pacer of cycles for the space that full watches.
func NewCycles(full *Pacer, target Target, eager bool) *Cycles {
	return &Cycles{full: full, target: target, eager: eager && target != 0}
}

// Plan sets the floors after a collection. black is what was allocated while it marked.
func (c *Cycles) Plan(r Rooms, black layout.Size) {
	size, aims := c.full.Capacity, c.aims(r)
	runway := max(black, size/32)/4*5 + aims.Wide/4*7 + c.lost/2
	if c.target == 0 { // nobody will wait for the marker, so it must start early
		runway = max(2*black, size/4) + size/16
	}
	// An eighth of each is used first, or a crowded heap would be marked without a break.
	c.floors = Rooms{Free: min(runway, r.Free/8*7), Wide: min(aims.Wide+c.drain, r.Wide/8*7), Top: min(aims.Top, r.Top/8*7)}
	if c.planned = r.Wide; c.eager {
		c.floors.Free = max(c.floors.Free, r.Free-size/32)
	}
}

// least is the room above the top with which a cycle means to finish.
func (c *Cycles) least(r Rooms) layout.Size { return 2*c.full.reserve + r.Eden }

func (c *Cycles) aims(r Rooms) Rooms {
	top := c.least(r) + c.full.Capacity/64
	return Rooms{Wide: max(top, min((c.full.Capacity-c.full.Live())/3, c.full.Capacity/10)), Top: top}
}

// Due reports whether to start a cycle before extra more bytes are allocated.
func (c *Cycles) Due(r Rooms, extra layout.Size) bool {
	return c.full.Grown(extra) || r.Free-extra < c.floors.Free || r.Wide-extra < c.floors.Wide || r.Top < c.floors.Top
}

// Defragment returns how much of the sparsest regions a cycle that starts now should be
// ready to evacuate, and how much of those at the top.
func (c *Cycles) Defragment(r Rooms, roots int) (sparse, top layout.Size) {
	if c.target == 0 {
		return 0, 0
	}
	aims := c.aims(r)
	if expected := r.Wide - min(max(c.drain/2*3, c.planned-r.Wide), r.Wide); expected < aims.Wide || c.eager {
		sparse = 3*aims.Wide - min(expected, aims.Wide)
	}
	if r.Top < aims.Top/8*7 {
		top = min(3*aims.Top/2-r.Top, (r.Free-r.Top)/2)
	}
	// A candidate's holes cannot take copies, so too many would leave no room to copy to.
	most := max(8*(r.Wide-c.least(r)), c.full.Capacity/16)
	// Every pause of the cycle visits the roots that refer into one.
	if few := c.target.Slots(); roots > few {
		most = min(most, c.full.Capacity/layout.Size(roots)*layout.Size(few))
	}
	return min(sparse, most), min(top, most/2)
}

// StartLeg begins a part of a cycle, in which mutators may use the given share of the room.
func (c *Cycles) StartLeg(r Rooms, share float64) {
	budget := func(room, least layout.Size) layout.Size {
		return 1 + layout.Size(share*float64(max(room-least, (room-c.full.reserve)/8, 0)))
	}
	c.copied = 0
	// What is left of Wide after marking is the room that evacuation copies to.
	c.start, c.budget = r, Rooms{Wide: budget(r.Wide, max(c.aims(r).Wide/2, c.least(r))), Top: budget(r.Top, c.least(r))}
}

// Marked ends the first leg. To use wide room is a sign of fragmentation only as far as
// there are narrow holes left that could have been used instead.
func (c *Cycles) Marked(r Rooms) {
	c.drain = max(min(c.start.Wide-r.Wide, r.Free-r.Wide), c.drain/8*7)
	c.lost = max(c.full.Capacity-c.full.space.Used()-r.Free, 0)
}

// Evacuated says that a batch of copies has used up the difference, which mutators do not
// answer for.
func (c *Cycles) Evacuated(before, after Rooms) {
	c.copied = max(before.Wide-after.Wide, 0)
	c.start.Wide -= before.Wide - after.Wide
	c.start.Top -= before.Top - after.Top
}

// CanEvacuate reports whether there is room to copy size more bytes, with regions of so
// much evacuated. The first copies may take all but the reserve, or a heap that had got
// that low could never recover. While they all go into narrow holes, they need no room at all.
func (c *Cycles) CanEvacuate(r Rooms, freed, size layout.Size) bool {
	if c.copied == 0 {
		return !c.full.Scarce(0)
	}
	if r.Wide-r.Top >= 2*size { // the copies leave the top alone
		return !c.full.Scarce(0) && (freed < c.aims(r).Wide/2 || r.Wide-size >= c.least(r))
	}
	return r.Top-size >= c.least(r) || freed < c.aims(r).Wide/2 && r.Top-size >= c.full.reserve/2*3
}

// ShouldEvacuate reports whether Wide is still short, with regions of so much evacuated.
func (c *Cycles) ShouldEvacuate(r Rooms, freed layout.Size) bool {
	aim := c.aims(r).Wide + c.drain
	if freed > 0 { // once it has begun, it goes on until the next cycle need not
		aim *= 2
	}
	return r.Wide+freed < aim || c.eager
}

// spent returns the share of the leg's budget that mutators have used.
func (c *Cycles) spent(r Rooms) float64 {
	return max(float64(c.start.Wide-r.Wide)/float64(c.budget.Wide), float64(c.start.Top-r.Top)/float64(c.budget.Top))
}

// Outrun reports whether a pause must finish the marking. With no target nobody waits for
// the marker, and a heap that filled first would have had no chance to run its finalizers.
func (c *Cycles) Outrun(r Rooms) bool { return c.target == 0 && c.spent(r) > 1 && r.Wide < c.least(r) }

// Advise adds to the advice for a cycle whose leg has got so far, from 0 to 1.
func (c *Cycles) Advise(a Advice, r Rooms, progress float64) Advice {
	if c.target == 0 {
		return a
	}
	// Mutators have a start of a quarter, so that an ordinary cycle slows none of them.
	switch lead := c.spent(r) - 0.6*progress; {
	case lead > 0.4 && (r.Wide < c.least(r) || !c.full.space.Fits(c.full.reserve/2*3)):
		a.Wait, a.Surplus = Stall, 0
	case lead > 0.4:
		a.Wait, a.Surplus = Hold, min(a.Surplus, 8<<10)
	case lead > 0.25:
		a.Wait, a.Surplus = Yield, min(a.Surplus, 64<<10)
	}
	return a
}
