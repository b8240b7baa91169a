package gc

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"sync"
	"time"

	"github.com/heapkit/heapkit/freelist"
	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/plan"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/internal/debugenv"
	"github.com/heapkit/heapkit/internal/evolve"
	"github.com/heapkit/heapkit/internal/fit"
	"github.com/heapkit/heapkit/internal/markword"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

// Options configure a heap. The zero value of each is its default. An option that
// the collector does not support is an error: see [Capabilities].
type Options struct {
	// MaxSize is the hard limit on the heap, from 64 KiB to 32 GiB. The default
	// is 1 GiB. Memory is taken from the system only as it is used. The Copy
	// collector keeps half of it empty.
	MaxSize   layout.Size
	Collector Collector
	// Workers is the most goroutines that one collection uses. The default is
	// GOMAXPROCS, but no more than one for each 2 MiB of MaxSize.
	Workers int
	// Growth is how far the heap, with its side tables, grows past its live data between
	// collections, in percent. The default is 100.
	Growth int
	// PauseTarget is the longest that the Generational and Concurrent collectors mean a
	// pause to take. The default is 10 ms, and NoPauseTarget turns it off. It does not
	// bind Collect.
	PauseTarget time.Duration
	// FreeList is the placement policy of a space that is swept.
	FreeList freelist.Policy
	// NoHugePages keeps the heap on small pages. By default a heap of 16 huge pages or
	// more asks for them while it is busy.
	NoHugePages bool

	// Budget is a share of MaxSize, in percent. OnBudget is called, as OnCollect is, each time
	// that a marking finds more live data than that, with how much more. Near the budget,
	// markings come so often that the live data passes it by under a tenth. Set both or neither.
	Budget   int
	OnBudget func(excess layout.Size)
	// Schema gives the present types of a snapshot's named roots. New ignores it.
	Schema Schema
	// Changes say what becomes of the stored values that the Schema's types have no place for.
	// Give them to New too: a snapshot records the drops, for a program that is rolled back.
	Changes []Change

	// SaveLock, if not nil, is held by Save and SaveTo for the instant of the snapshot, so that the
	// file has no half of what a writer does under it. They take it outside Do, so their caller
	// must not hold it. Of a sync.RWMutex that writers lock, pass the RLocker.
	SaveLock sync.Locker

	// SweepOld makes a full collection sweep the old generation. It then compacts only
	// if that leaves too little room.
	SweepOld bool
	// RememberedSet is AutomaticSet by default. A set other than that and SlotSet cannot work
	// beside concurrent marking, so it needs NoPauseTarget, or a MaxSize so small that a full
	// collection always fits in the target.
	RememberedSet RememberedSet
	// EdenSize fixes the size of eden, and so of the survivor spaces. By default
	// they adapt to how much is allocated and how much survives.
	EdenSize layout.Size
	// SurvivorRatio is eden's size over a survivor space's. The default is 8.
	SurvivorRatio int
	// TargetSurvivorRatio is how full a survivor space should be after a minor
	// collection, in percent. Past it, objects are tenured younger. The default is 50.
	TargetSurvivorRatio int
	// MaxTenuringThreshold is the most minor collections that an object stays
	// young for: from 1 to the default of 15, or AlwaysTenure.
	MaxTenuringThreshold int
	// LargeObjectSize is the size from which an object skips eden: at least 1 KiB.
	// The default is 256 KiB, or 1/64 of a smaller heap than 16 MiB.
	LargeObjectSize layout.Size

	// Barrier is the write barrier of the Concurrent collector.
	Barrier Barrier
	// NoBackupTrace stops the RefCount collector from ever tracing. Dead cycles
	// then leak, and weak references and finalizers are refused.
	NoBackupTrace bool

	// ConservativeObjects allows klasses that hold a [Word].
	ConservativeObjects bool
	// InteriorPointers lets an ambiguous word keep an object alive by pointing
	// anywhere inside it, and not only at its start.
	InteriorPointers bool
	// InterpretOopMaps scans every object with the general loop over its oop map,
	// and never with a scanner specialised for its klass.
	InterpretOopMaps bool
	// ManualFinalizers leaves finalizers to [Mutator.RunFinalizers]. By default a
	// goroutine runs them.
	ManualFinalizers bool

	// Verify checks the whole heap before and after every collection.
	Verify bool
	// Stress collects at every safepoint.
	Stress bool
	// Debug looks for mistakes in the calling code, at great cost. It implies
	// Verify and Stress, moves every object at every safepoint if the collector
	// may move, poisons freed memory and checks each use of a reference.
	// HEAPKIT_DEBUG=1 in the environment turns it on too.
	Debug bool

	// OnCollect is called after each pause, once the world runs again, by the
	// goroutine that collected. That goroutine is inside Do.
	OnCollect func(Event)
	// Logger, if not nil, gets a record of each pause at level Info.
	Logger *slog.Logger
	// OnStall is called each time that mutators have kept a pause from happening for another
	// StallTimeout, by default 5 seconds. It runs on a goroutine of its own, and must not use
	// the heap. The default logs a warning to Logger or to slog's default.
	OnStall      func(Stall)
	StallTimeout time.Duration

	rules evolve.Rules // what Changes declare
	host  vm.Host
	plain bool // ignore the environment
	grain *grain
}

// AlwaysTenure is the MaxTenuringThreshold that promotes every survivor at once.
const AlwaysTenure = -1

// NoPauseTarget is the PauseTarget that puts throughput first: Generational collects its
// old space in one pause, and Concurrent neither defragments nor slows a mutator.
const NoPauseTarget time.Duration = -1

const (
	minHeap    = 64 << 10
	maxWorkers = 1 << 10
)

// check refuses what is out of range or unsupported, before defaults are filled in.
func (o *Options) check() error {
	var faults []error
	need := func(ok bool, format string, args ...any) {
		if !ok {
			faults = append(faults, fmt.Errorf(format, args...))
		}
	}
	_, policy := o.FreeList.MarshalText()
	if err := errors.Join(collectorNames.check(o.Collector), rememberedNames.check(o.RememberedSet), barrierNames.check(o.Barrier), policy); err != nil {
		return fmt.Errorf("%w: %w", ErrBadOptions, err)
	}
	within := func(name string, value, least, most int64) {
		need(value == 0 || value >= least && value <= most, "%s is %d, and must be from %d to %d", name, value, least, most)
	}
	size := int64(cmp.Or(o.MaxSize, defaultHeap))
	within("MaxSize", size, minHeap, layout.MaxHeap)
	within("Workers", int64(o.Workers), 1, maxWorkers)
	within("Growth", int64(o.Growth), 1, 1_000_000)
	within("Budget", int64(o.Budget), 1, 99)
	within("EdenSize", int64(o.EdenSize), 1<<10, size/2)
	within("SurvivorRatio", int64(o.SurvivorRatio), 1, 1<<10)
	within("TargetSurvivorRatio", int64(o.TargetSurvivorRatio), 1, 100)
	within("MaxTenuringThreshold", int64(o.MaxTenuringThreshold), AlwaysTenure, markword.MaxAge)
	within("LargeObjectSize", int64(o.LargeObjectSize), 1<<10, layout.MaxHeap)
	need(o.PauseTarget >= NoPauseTarget, "PauseTarget is negative")
	need((o.Budget == 0) == (o.OnBudget == nil), "Budget and OnBudget go together")
	need(o.StallTimeout >= 0, "StallTimeout is negative")

	can := o.Collector.Capabilities()
	for _, option := range []struct {
		name         string
		set, applies bool
		lacks        string
	}{
		{"SweepOld", o.SweepOld, can.Generations, "has no generations"},
		{"RememberedSet", o.RememberedSet != 0, can.Generations, "has no generations"},
		{"EdenSize", o.EdenSize != 0, can.Generations, "has no generations"},
		{"SurvivorRatio", o.SurvivorRatio != 0, can.Generations, "has no generations"},
		{"TargetSurvivorRatio", o.TargetSurvivorRatio != 0, can.Generations, "has no generations"},
		{"MaxTenuringThreshold", o.MaxTenuringThreshold != 0, can.Generations, "has no generations"},
		{"LargeObjectSize", o.LargeObjectSize != 0, can.Generations, "has no generations"},
		{"PauseTarget", o.PauseTarget > 0, can.Generations || can.ConcurrentMarking, "collects in one pause"},
		{"FreeList", o.FreeList != 0, can.FreeList || o.SweepOld, "has no choice of free list here"},
		{"Barrier", o.Barrier != 0, can.ConcurrentMarking, "has no choice of marking barrier"},
		{"NoBackupTrace", o.NoBackupTrace, can.Counts, "does not count references"},
		{"ConservativeObjects", o.ConservativeObjects, can.ConservativeObjects, "needs a write barrier on every reference"},
	} {
		need(!option.set || option.applies, "%s is set, but the %v collector %s", option.name, o.Collector, option.lacks)
	}
	need(!o.SweepOld || o.RememberedSet != ObjectSet,
		"the object remembered set walks the old space to find a slot's object, and with SweepOld other mutators may be changing it")
	need(!can.Generations || o.RememberedSet == AutomaticSet || o.RememberedSet == SlotSet || layout.Size(size) <= o.target().Small(),
		"the %v remembered set cannot work beside the concurrent marking that keeps a heap of this MaxSize within its PauseTarget: "+
			"leave RememberedSet unset, or choose NoPauseTarget", o.RememberedSet)
	if len(faults) > 0 {
		return fmt.Errorf("%w: %w", ErrBadOptions, errors.Join(faults...))
	}
	return nil
}

const defaultHeap = 1 << 30

func (o *Options) fillDefaults() {
	o.MaxSize = cmp.Or(o.MaxSize, defaultHeap)
	o.Workers = cmp.Or(o.Workers, min(runtime.GOMAXPROCS(0), max(1, int(o.MaxSize>>21))))
	o.LargeObjectSize = cmp.Or(o.LargeObjectSize, min(256<<10, o.MaxSize/64))
	o.StallTimeout = cmp.Or(o.StallTimeout, 5*time.Second)
	o.grain = cmp.Or(o.grain, o.usualGrain())
	if debugenv.Collected() && !o.plain || o.Debug {
		o.Debug, o.Verify, o.Stress = true, true, true
	}
}

func (o *Options) budget() layout.Size { return o.MaxSize * layout.Size(o.Budget) / 100 }

func (o *Options) target() pacer.Target {
	return pacer.Target(max(cmp.Or(o.PauseTarget, time.Duration(pacer.UsualTarget)), 0))
}

func (o *Options) planConfig() plan.Config {
	return plan.Config{
		Team:       work.Team{Size: o.Workers, Wake: o.grain.wake},
		Growth:     cmp.Or(o.Growth, 100),
		FreeList:   fit.Policy(o.FreeList),
		Budget:     o.budget(),
		Target:     o.target(),
		Slack:      o.grain.slack,
		RegionSize: o.grain.region,
		MarkLimits: o.grain.marker,
		Step:       o.grain.step,
		Lag:        o.grain.lag,
		Ambiguous:  o.ConservativeObjects,
		Interior:   o.InteriorPointers,
		SweepOld:   o.SweepOld,
		Remember:   plan.Remember(o.RememberedSet),
		Insertion:  o.Barrier == IncrementalUpdate,
		NoTrace:    o.NoBackupTrace,
		Young: pacer.YoungConfig{
			Eden:                o.EdenSize.Aligned(),
			SurvivorRatio:       cmp.Or(o.SurvivorRatio, 8),
			TargetSurvivorRatio: cmp.Or(o.TargetSurvivorRatio, 50),
			MaxTenure:           layout.Age(max(0, cmp.Or(o.MaxTenuringThreshold, markword.MaxAge))),
		},
	}
}
