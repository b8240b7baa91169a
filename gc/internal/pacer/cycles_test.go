package pacer

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/heapkit/heapkit/layout"
)

const (
	mib  = 1 << 20
	tick = time.Millisecond
)

// load is what a program does during one cycle. Rates are in MiB a second.
type load struct {
	allocating, marking float64
	// survival is the share of what is allocated that adds to the live data.
	survival float64
}

// simulation is a space with no fragmentation, whose sweep takes no time, under a fake clock.
type simulation struct {
	capacity, used, live layout.Size
	now                  time.Time
	full                 *Pacer
	cycles               *Cycles
}

// outcome is what one cycle came to.
type outcome struct {
	begunAt, peak, peakLive, allocated layout.Size
	held, longestWait, took            time.Duration
}

func newSimulation(capacity, live, budget layout.Size) *simulation {
	s := &simulation{capacity: capacity, used: live, live: live}
	s.full = New(Config{Heap: capacity, Capacity: capacity, Growth: 100, Slack: UsualSlack, Budget: budget}, s)
	s.full.Collected(Marking{Live: live})
	s.cycles = NewCycles(s.full, UsualTarget, func() time.Time { return s.now })
	s.cycles.Plan(s.state())
	return s
}

func (s *simulation) Used() layout.Size          { return s.used }
func (s *simulation) Room() layout.Size          { return s.capacity - s.used }
func (s *simulation) Fits(size layout.Size) bool { return size <= s.Room() }

func (s *simulation) state() State {
	return State{Used: s.used, Free: s.Room(), Wide: s.Room(), Top: s.Room()}
}

func perTick(rate float64) layout.Size { return layout.Size(rate * mib * tick.Seconds()) }

func (s *simulation) allocate(l load, o *outcome) {
	size := perTick(l.allocating)
	s.used, s.live = s.used+size, s.live+layout.Size(l.survival*float64(size))
	o.allocated += size
	s.cycles.Allocating(s.state())
}

// cycle runs until a marking has ended. The program then drops what is over its budget.
func (s *simulation) cycle(l load) (o outcome) {
	began := s.now
	for ; !s.cycles.Due(s.state(), 0); s.now = s.now.Add(tick) {
		s.allocate(l, &o)
	}
	found, wait := s.live, time.Duration(0)
	o.begunAt = s.used
	s.cycles.Start(Tracing, s.state())
	for marked := layout.Size(0); marked < found; marked, s.now = marked+perTick(l.marking), s.now.Add(tick) {
		if s.cycles.AdviseMarking(Advice{}, s.state(), marked).Wait == Go {
			s.allocate(l, &o)
			wait = 0
		} else {
			wait += tick
			o.held, o.longestWait = o.held+tick, max(o.longestWait, wait)
		}
	}
	o.peak, o.peakLive, o.took = s.used, s.live, s.now.Sub(began)
	s.used = found + s.used - o.begunAt
	s.cycles.Marked(Marking{Live: found})
	s.cycles.Plan(s.state())
	if budget := s.full.Budget; budget > 0 {
		s.live -= max(found-budget, 0)
	}
	return o
}

// run returns the outcomes of n cycles, and checks that none passed the documented bound or the floor.
func (s *simulation) run(t *testing.T, n int, loadIn func(cycle int) load) (all []outcome) {
	t.Helper()
	for i := range n {
		o := s.cycle(loadIn(i))
		if withTables := o.peak + o.peak/12; withTables > 2*o.peakLive+64*mib || o.peak > s.capacity-Reserve(s.capacity) {
			t.Errorf("cycle %d used %d MiB, with %d live", i, o.peak/mib, o.peakLive/mib)
		}
		all = append(all, o)
	}
	return all
}

func steadily(l load) func(int) load { return func(int) load { return l } }

func heldShare(outcomes []outcome) float64 {
	var held, took time.Duration
	for _, o := range outcomes {
		held, took = held+o.held, took+o.took
	}
	return float64(held) / float64(took)
}

func TestACycleBeginsWhereThePackageCommentSays(t *testing.T) {
	all := newSimulation(4<<30, 1000*mib, 0).run(t, 40, steadily(load{allocating: 200, marking: 1000}))
	if at := all[len(all)-1].begunAt / mib; at < 1552 || at > 1562 {
		t.Errorf("it began with %d MiB used, and not 1,557", at)
	}
}

func TestASteadyLoadIsNeverHeld(t *testing.T) {
	for _, c := range []struct{ capacity, live layout.Size }{{4 << 30, 1000 * mib}, {1 << 30, 20 * mib}, {1 << 30, 700 * mib}} {
		all := newSimulation(c.capacity, c.live, 0).run(t, 20, steadily(load{allocating: 100, marking: 800}))
		if share := heldShare(all); share > 0 {
			t.Errorf("%d MiB live: held for %.3f of the time", c.live/mib, share)
		}
	}
}

func TestThePacerFollowsAStep(t *testing.T) {
	usual := load{allocating: 50, marking: 1000}
	for name, stepped := range map[string]load{"allocation": {allocating: 400, marking: 1000}, "marking": {allocating: 50, marking: 125}} {
		all := newSimulation(4<<30, 500*mib, 0).run(t, 70, func(cycle int) load {
			if cycle >= 20 && cycle < 30 {
				return stepped
			}
			return usual
		})
		before, during, after := all[19], all[29], all[69]
		if share := heldShare(all[28:]); share > 0.01 || during.begunAt > before.begunAt-100*mib || after.begunAt < before.begunAt-10*mib {
			t.Errorf("%s: held for %.3f of the time; cycles began at %d, %d and %d MiB", name, share, before.begunAt/mib, during.begunAt/mib, after.begunAt/mib)
		}
	}
}

func TestJitterCostsLittle(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	jitter := func(rate float64) float64 { return rate * (0.6 + 0.8*random.Float64()) }
	all := newSimulation(2<<30, 1000*mib, 0).run(t, 100, func(int) load { return load{allocating: jitter(150), marking: jitter(1000)} })
	if share := heldShare(all); share > 0.01 {
		t.Errorf("held for %.3f of the time", share)
	}
}

func TestAnOverloadCostsManyShortWaits(t *testing.T) {
	for _, live := range []layout.Size{300 * mib, 870 * mib} {
		all := newSimulation(1<<30, live, 0).run(t, 20, steadily(load{allocating: 1000, marking: 500}))
		for i, o := range all {
			if o.held == 0 || o.longestWait > o.took/10 || o.allocated < 30*mib {
				t.Errorf("%d MiB live, cycle %d: %+v", live/mib, i, o)
			}
		}
	}
}

func TestALargeLimitGrantsNoMore(t *testing.T) {
	overload := steadily(load{allocating: 1000, marking: 100})
	usual, large := newSimulation(4<<30, 10*mib, 0).run(t, 5, overload), newSimulation(32<<30, 10*mib, 0).run(t, 5, overload)
	if large[4].peak > usual[4].peak {
		t.Errorf("a heap of 32 GiB used %d MiB, and one of 4 GiB %d", large[4].peak/mib, usual[4].peak/mib)
	}
}

func TestAHeapThatIsBeingFilledGrowsByHalfInEachCycle(t *testing.T) {
	s := newSimulation(32<<30, 10*mib, 0)
	if all := s.run(t, 12, steadily(load{allocating: 250, marking: 1000, survival: 1})); s.live < 1300*mib || heldShare(all) > 0.02 {
		t.Errorf("%d MiB are live, and mutators were held for %.3f of the time", s.live/mib, heldShare(all))
	}
}

func TestLiveDataPassesItsBudgetByUnderATenth(t *testing.T) {
	const budget = 500 * mib
	for _, rate := range []float64{10, 100, 1000} {
		all := newSimulation(1<<30, 10*mib, budget).run(t, 60, steadily(load{allocating: rate, marking: 1000, survival: 1}))
		for i, o := range all {
			if o.peakLive > budget+budget/10 || i > 30 && o.peakLive < budget-budget/10 {
				t.Errorf("at %v MiB a second, %d MiB were live in cycle %d", rate, o.peakLive/mib, i)
			}
		}
	}
}

func TestAProgramThatIgnoresItsBudgetIsMarkedEverLessOften(t *testing.T) {
	s := newSimulation(8<<30, 100*mib, 100*mib)
	for range 40 {
		live := s.live
		o := s.cycle(load{allocating: 100, marking: 1000, survival: 1})
		s.live = live + o.allocated
	}
	if s.live < 1000*mib {
		t.Errorf("40 cycles took it only to %d MiB", s.live/mib)
	}
}

func TestACycleEvacuatesOnlyWhenWideRoomIsShort(t *testing.T) {
	s := newSimulation(1<<30, 600*mib, 0)
	for _, c := range []struct {
		free, wide layout.Size
		want       bool
	}{{400, 400, false}, {80, 80, false}, {400, 100, true}, {30, 30, true}} {
		state := State{Used: (1024 - c.free) * mib, Free: c.free * mib, Wide: c.wide * mib, Top: c.wide * mib}
		s.cycles.allocation = 0.1
		if e := s.cycles.Evacuation(state, 0); (e.Sparse > 0) != c.want || e.Top > 0 {
			t.Errorf("%+v: %+v", c, e)
		}
	}
	if e := s.cycles.Evacuation(State{Used: 600 * mib, Free: 400 * mib, Wide: 400 * mib, Top: mib}, 0); e.Top == 0 {
		t.Error("the top is not lowered for eden and the reserve")
	}
}

func TestOneWildSampleIsSoonForgotten(t *testing.T) {
	e := estimate(1)
	e.observe(1e9, 1)
	for range 20 {
		e.observe(1, 1)
	}
	if e.observe(1, 0); e < 1 || e > 1.3 {
		t.Errorf("the estimate is %v", e)
	}
}
