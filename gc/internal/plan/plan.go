// Package plan holds the collectors. Each is one file, which declares what it can do,
// lists its spaces and its pacer, and composes a collection from these parts:
//
//	tracer         marks or compacts the whole heap in a pause
//	cycle          collects an old space beside the mutators
//	rememberedSet  finds the old slots that refer to young objects
package plan

import (
	"sync"
	"time"

	"github.com/heapkit/heapkit/gc/internal/mark"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/roots"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/tlab"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/internal/fit"
	"github.com/heapkit/heapkit/internal/heapfile"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Collector declares a collector.
type Collector struct {
	Capabilities
	New func(*space.Arena, Config) (Plan, error)
}

// Capabilities are gc.Capabilities, which describes them.
type Capabilities struct {
	Moves, Generations, FreeList, ConcurrentMarking, Counts, ConservativeObjects bool
}

// Plan is one heap's collector. Its methods are called with the heap's lock held, and
// Collect, Spaces and Adopt only while the world is stopped.
type Plan interface {
	tlab.Source
	pacer.Space
	// Advise says what mutators are to do before extra more bytes are allocated.
	Advise(extra layout.Size) pacer.Advice
	// Collect runs one pause. It ends with room for p.Need and for the promise about
	// room, unless no collection of the plan's could make that.
	Collect(p *Pause)
	// Hooks says what mutators must do until the next pause.
	Hooks() Hooks
	// Spaces makes the heap walkable and describes it.
	Spaces() []walker.Space
	// Adopt takes over the objects of a snapshot, in an unused heap. It reports false if
	// they cannot stay where they lie.
	Adopt(Image) bool
	Usage() Usage
	// Close ends any work in the background and frees the free list.
	Close() error
}

// Image is a walkable range at the start of a heap.
type Image struct {
	layout.Span
	// Landmarks, if there are any, spare a plan the walk.
	Landmarks []heapfile.Landmark
}

// Usage is what Stats reports of a plan, besides what is used.
type Usage struct {
	// Capacity is the most that the objects can take.
	Capacity, Live layout.Size
	// Budgeted is how much may be used before the next marking must tell the program of its budget.
	Budgeted layout.Size
	// Stage names how far any cycle has got.
	Stage string
	// Markings counts the times that Live has been found.
	Markings       int
	Eden, Survivor layout.Size
	Tenure         layout.Age
}

// Hooks are what a plan asks of mutators and offers them. Any function may be nil.
type Hooks struct {
	// Barrier sees every store of a reference. Without one, a store dirties its card.
	Barrier Barrier
	// Exact says that Barrier needs the very value that each store replaces,
	// even if stores race.
	Exact bool
	// Unbarred returns an address from which up Barrier need not see the stores. It needs
	// the heap's lock, and what it returns holds until the next pause, unless that is to be full.
	Unbarred func() layout.Addr
	// ReadWeak is given each reference that is read from a weak slot, and returns what
	// the mutator is to see.
	ReadWeak func(layout.Ref) layout.Ref

	// Shade is told of what a root loses or gains.
	Shade func(layout.Ref)
	// Watch picks out the objects whose roots the next pause must be given.
	Watch func(layout.Ref) bool
	// MostWatched, if not zero, is how many new roots of those call for a pause.
	MostWatched int

	// Assist does a step of the work that goes on beside the mutators, and reports false if it
	// can do none now. It needs the heap's lock, and may let go of it meanwhile.
	Assist func() bool
	// RequestCycle asks for a cycle, and returns a function that reports whether one which began
	// after the call has ended. Both need the heap's lock.
	RequestCycle func() (ended func() bool)

	// TakeLarge returns room for one object that should skip eden.
	TakeLarge func(size layout.Size) (layout.Span, bool)
	// LogChunks asks for Pause.Filled.
	LogChunks bool
	// DirtyCards returns what the next minor collection would scan of the old space.
	DirtyCards func(logs []*Log) []layout.Span
}

// Barrier is a write barrier that does more than dirty a card. It is given a mutator's
// stores in order, a batch at a time, and all of them before the next pause begins its work.
type Barrier func(log *Log, stores []Store)

// Store says that a slot which held Old was made to hold Next.
type Store struct {
	Slot      oop.Slot
	Old, Next layout.Ref
}

// Log is what the barriers have recorded for one mutator. The plan empties it.
type Log struct {
	slots   []oop.Slot             // that gained a young reference
	lately  *[latelySlots]oop.Slot // some of those, by a hash
	objects []layout.Addr          // that gained a young reference, or whose count fell to zero
	holder  layout.Span            // the last object that gained one
}

// RootSet is a roots.Set.
type RootSet interface {
	sync.Locker
	Len() int
	GatherAll(*oop.Roots)
	StartScan(roots.Strength)
	ScanStrong(n int, grey func(layout.Ref)) bool
	ScanFinalizable(n int, live func(layout.Ref) bool, grey func(layout.Ref)) bool
	QueueDoomed()
}

// Config tunes a plan, and connects it to its heap. Package gc has checked it and filled
// in the defaults.
type Config struct {
	Team work.Team
	// Growth is how far, in percent, the heap grows past its live data before
	// it is collected.
	Growth        int
	Slack, Budget layout.Size // see pacer.Config
	Target        pacer.Target
	FreeList      fit.Policy
	RegionSize    layout.Size
	MarkLimits    mark.Limits
	// Step is how long a goroutine marks between two looks at the scheduler and the heap's
	// lock, and Lag how long it waits before it begins.
	Step, Lag time.Duration
	Ambiguous bool // objects may hold ambiguous words
	Interior  bool // an ambiguous word may point into an object
	SweepOld  bool
	Remember  Remember
	Young     pacer.YoungConfig
	Insertion bool // concurrent marking uses the incremental-update barrier
	NoTrace   bool // reference counting has no backup trace

	// Lock is the heap's. Whoever takes the lock of Roots too takes this one first.
	Lock  *sync.Mutex
	Roots RootSet
	// Tasks counts the plan's goroutines. They end soon after Close.
	Tasks *sync.WaitGroup
	// Wake asks for a pause at the next safepoint. Any goroutine may call it.
	Wake func()
}

// pacerFor returns a pacer for a space of the given capacity.
func (c *Config) pacerFor(a *space.Arena, s pacer.Space, capacity layout.Size) *pacer.Pacer {
	return pacer.New(pacer.Config{Heap: a.Bounds.Size(), Capacity: capacity, Growth: c.Growth, Budget: c.Budget, Slack: c.Slack}, s)
}

// usageOf is a Usage but for the young generation.
func usageOf(p *pacer.Pacer) Usage {
	return Usage{Capacity: p.Capacity, Live: p.Live(), Budgeted: p.Budgeted(), Markings: p.Markings()}
}

// Spans returns the addresses of each space.
func Spans(spaces []walker.Space) (spans []layout.Span) {
	for _, s := range spaces {
		spans = append(spans, s.Span)
	}
	return spans
}

// oneSpace describes a heap of one space.
func oneSpace(a *space.Arena, walkable layout.Span) []walker.Space {
	return []walker.Space{{Name: "heap", Span: walkable, Capacity: a.Bounds.Size()}}
}
