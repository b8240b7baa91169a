package gc

import (
	"context"
	"log/slog"
	"time"

	"github.com/heapkit/heapkit/gc/internal/plan"
	"github.com/heapkit/heapkit/internal/clock"
	"github.com/heapkit/heapkit/layout"
)

// Stats are a heap's sizes now, and its totals so far. Sizes count the whole of
// each chunk that a mutator is allocating in.
type Stats struct {
	MaxSize layout.Size `json:"max_bytes"`
	// Used is what objects take, live or not yet collected.
	Used layout.Size `json:"used_bytes"`
	// Live is what the last marking of the old space or of the whole heap found reachable.
	// Open and Save count as markings. Before the first it is zero.
	Live      layout.Size `json:"live_bytes"`
	Allocated layout.Size `json:"allocated_bytes"`
	Promoted  layout.Size `json:"promoted_bytes"`
	// Resident is the memory that the heap and its side tables take, as the system lately counted it.
	Resident layout.Size `json:"resident_bytes"`

	// Collections counts every pause, of whatever kind.
	Collections     int `json:"collections"`
	FullCollections int `json:"full_collections"`
	// Fallbacks counts the pauses in which a cheaper collection was not enough.
	Fallbacks int `json:"fallbacks"`

	TotalPause   time.Duration `json:"total_pause_ns"`
	MaxPause     time.Duration `json:"max_pause_ns"`
	MaxFullPause time.Duration `json:"max_full_pause_ns"`
	// Pauses counts the pauses by their length.
	Pauses Histogram `json:"pause_histogram"`

	// Delays counts the waits outside pauses: for the mutators to reach a safepoint, or of
	// one mutator for the collector to catch up. With the pauses, they are all the time
	// that mutators have lost.
	Delays     int           `json:"delays"`
	TotalDelay time.Duration `json:"total_delay_ns"`
	MaxDelay   time.Duration `json:"max_delay_ns"`
	// CalledOff counts the pauses that were given up because a mutator did not reach a
	// safepoint in time.
	CalledOff int `json:"called_off"`

	// The young generation's present tuning, or zero if there is none.
	EdenSize          layout.Size `json:"eden_bytes"`
	SurvivorSize      layout.Size `json:"survivor_bytes"`
	TenuringThreshold int         `json:"tenuring_threshold"`
}

// Stats may be called at any time, except from a root scanner. It waits for a
// collection in progress.
func (h *Heap) Stats() Stats {
	resident := h.arena.Resident()
	h.mu.Lock()
	defer h.mu.Unlock()
	s, usage := h.stats, h.plan.Usage()
	s.MaxSize, s.Used, s.Live, s.Allocated = h.options.MaxSize, h.plan.Used(), h.live(usage), h.supply.Allocated
	s.Resident = resident
	s.EdenSize, s.SurvivorSize, s.TenuringThreshold = usage.Eden, usage.Survivor, int(usage.Tenure)
	return s
}

// Kind says what a pause did.
type Kind string

// The kinds of pause.
const (
	KindMinor       = Kind(plan.Minor)       // collected the young generation
	KindFull        = Kind(plan.Full)        // collected the whole heap
	KindInitialMark = Kind(plan.InitialMark) // began concurrent marking
	KindRemark      = Kind(plan.Remark)      // ended it, or went on towards that
	KindDefragment  = Kind(plan.Defragment)  // evacuated some sparse regions of the old space
	KindReconcile   = Kind(plan.Reconcile)   // freed what no count or root holds
)

// Cause says why there was a pause.
type Cause string

// The causes.
const (
	CauseAllocation Cause = "allocation" // enough was allocated, or concurrent collection needed one
	CauseReserve    Cause = "reserve"    // Reserve needed room
	CauseExhausted  Cause = "exhausted"  // an allocation had failed, or data was dropped after one had
	CauseExplicit   Cause = "explicit"   // Collect or Save was called
	CauseStress     Cause = "stress"     // Options.Stress or Debug is set
)

// Event describes one pause.
type Event struct {
	// Number counts a heap's pauses from 1.
	Number int
	Kind   Kind
	Cause  Cause
	// Fallback says that a cheaper collection was not enough.
	Fallback bool
	// Start is when the world had stopped, ToSafepoint how long stopping it took,
	// and Pause how long it then stood still.
	Start              time.Time
	ToSafepoint, Pause time.Duration
	Phases             []Phase
	// Before and After are Stats.Used on each side of the pause.
	Before, After, Promoted layout.Size

	excess layout.Size // of live data over Options.Budget, if this pause has found that out
}

// Phase is a part of a pause, such as "roots", "mark" or "evacuate".
type Phase struct {
	Name     string
	Duration time.Duration
}

// Stall describes a pause that is being kept waiting.
type Stall struct {
	Waited time.Duration
	// Mutators is how many have yet to reach a safepoint.
	Mutators int
}

func (s *Stats) addDelay(d time.Duration) {
	s.Delays, s.TotalDelay, s.MaxDelay = s.Delays+1, s.TotalDelay+d, max(s.MaxDelay, d)
}

// record completes an event and adds it to the totals.
func (h *Heap) record(e Event, p *plan.Pause) Event {
	s := &h.stats
	s.Collections++
	h.shrinking.used = h.plan.Used()
	e.Number, e.Kind, e.Fallback, e.Promoted = s.Collections, Kind(p.Kind), p.Fallback, p.Promoted
	e.Pause = clock.Since(e.Start)
	s.Promoted += e.Promoted
	s.TotalPause += e.Pause
	s.Pauses.add(e.Pause)
	s.MaxPause = max(s.MaxPause, e.Pause)
	if e.Kind == KindFull {
		s.FullCollections++
		s.MaxFullPause = max(s.MaxFullPause, e.Pause)
	}
	if e.Fallback {
		s.Fallbacks++
	}
	if h.options.Budget > 0 {
		if usage := h.plan.Usage(); usage.Markings != h.markings {
			h.markings, e.excess = usage.Markings, usage.Live-h.options.budget()
			h.core.Tight = h.core.Tight || 2*usage.Live > h.options.budget() // a table that doubled could pass it
		}
	}
	if h.options.OnCollect != nil || h.options.Logger != nil {
		for _, phase := range p.Phases {
			e.Phases = append(e.Phases, Phase(phase))
		}
	}
	return e
}

func (h *Heap) reportCollection(e Event) {
	if log := h.options.Logger; log != nil {
		phases := make([]slog.Attr, len(e.Phases))
		for i, phase := range e.Phases {
			phases[i] = slog.Duration(phase.Name, phase.Duration)
		}
		log.LogAttrs(context.Background(), slog.LevelInfo, "heapkit collection",
			slog.Int("number", e.Number), slog.String("kind", string(e.Kind)), slog.String("cause", string(e.Cause)),
			slog.Bool("fallback", e.Fallback), slog.Duration("to_safepoint", e.ToSafepoint), slog.Duration("pause", e.Pause),
			slog.Int64("before_bytes", int64(e.Before)), slog.Int64("after_bytes", int64(e.After)),
			slog.Int64("promoted_bytes", int64(e.Promoted)), slog.GroupAttrs("phases", phases...))
	}
	if h.options.OnCollect != nil {
		h.options.OnCollect(e)
	}
	if e.excess > 0 {
		h.options.OnBudget(e.excess)
	}
}
