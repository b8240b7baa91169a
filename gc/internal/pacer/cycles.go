package pacer

import "github.com/heapkit/heapkit/layout"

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
	Hold              // slices, until the collector has caught up
)

// Cycles paces the concurrent collections of an old space.
//
// A cycle starts when the space has grown to its trigger, or when one of its Rooms has
// fallen to a floor. It defragments if Wide or Top is below its aim. While it runs,
// mutators may use up Wide and Top only in step with its progress.
type Cycles struct {
	full   *Pacer
	target Target
	floors Rooms
	start  Rooms // when the present leg of a cycle began
	share  float64
}

// NewCycles returns a pacer of cycles for the space that full watches.
func NewCycles(full *Pacer, target Target) *Cycles { return &Cycles{full: full, target: target} }

// Plan sets the floors after a collection. black is what was allocated while it marked.
func (c *Cycles) Plan(r Rooms, black layout.Size) {
	size, aims := c.full.Capacity, c.aims(r)
	runway := max(black, size/32)/4*5 + aims.Wide/4*7
	if c.target == 0 { // nobody will wait for the marker, so it must start early
		runway = max(2*black, size/4) + size/16
	}
	// An eighth of each is used first, or a crowded heap would be marked without a break.
	c.floors = Rooms{Free: min(runway, r.Free/8*7), Wide: min(aims.Wide, r.Wide/8*7), Top: min(aims.Top, r.Top/8*7)}
}

// least is the room above which a cycle means to finish.
func (c *Cycles) least(r Rooms) layout.Size { return 2*c.full.reserve + r.Eden }

func (c *Cycles) aims(r Rooms) Rooms {
	top := c.least(r) + c.full.Capacity/64
	return Rooms{Wide: max(top, min((c.full.Capacity-c.full.Live())/3, c.full.Capacity/10)), Top: top}
}

// Due reports whether to start a cycle before extra more bytes are allocated.
func (c *Cycles) Due(r Rooms, extra layout.Size) bool {
	return c.full.Grown(extra) || r.Free-extra < c.floors.Free || r.Wide-extra < c.floors.Wide || r.Top < c.floors.Top
}

// Defragment returns how much of the sparsest regions a cycle that starts now should
// evacuate, and how much of those at the top.
func (c *Cycles) Defragment(r Rooms) (sparse, top layout.Size) {
	if c.target == 0 {
		return 0, 0
	}
	aims := c.aims(r)
	if r.Wide < aims.Wide/8*9 {
		sparse = 5*aims.Wide/2 - r.Wide
	}
	if r.Top < aims.Top/8*9 {
		top = min(3*aims.Top/2-r.Top, (r.Free-r.Top)/2)
	}
	return sparse, top
}

// StartLeg begins a part of a cycle, in which mutators may use the given share of the room.
func (c *Cycles) StartLeg(r Rooms, share float64) { c.start, c.share = r, share }

// Excuse says that the collector itself has used up the difference, in a pause.
func (c *Cycles) Excuse(before, after Rooms) {
	c.start.Wide -= before.Wide - after.Wide
	c.start.Top -= before.Top - after.Top
}

// CanEvacuate reports whether there is room to copy size more bytes.
func (c *Cycles) CanEvacuate(r Rooms, size layout.Size) bool {
	return c.full.space.Fits(c.full.reserve*5/4 + size + r.Eden/2)
}

// Advise adds to the advice for a cycle whose leg has got so far, from 0 to 1.
func (c *Cycles) Advise(a Advice, r Rooms, progress float64) Advice {
	if c.target == 0 {
		return a
	}
	spent := func(start, now layout.Size) float64 {
		return float64(start-now) / (c.share * float64(max(start-c.least(r), (start-c.full.reserve)/4, 1)))
	}
	// Mutators have a start of a quarter, so that an ordinary cycle slows none of them.
	switch lead := max(spent(c.start.Wide, r.Wide), spent(c.start.Top, r.Top)) - 0.6*progress; {
	case lead > 0.4:
		a.Wait = Hold
	case lead > 0.25:
		a.Wait = Yield
	default:
		return a
	}
	const slowedTLAB = 64 << 10
	a.Surplus = min(a.Surplus, slowedTLAB)
	return a
}
