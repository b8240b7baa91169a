package gc

import (
	"fmt"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/gc/internal/plan"
)

// Collector is a garbage collection algorithm.
type Collector uint8

// The collectors.
const (
	Generational Collector = iota // copies young objects, and collects old ones within a pause target
	Sweep                         // marks, then sweeps into a free list
	Compact                       // marks, then slides objects together in order
	Copy                          // copies from one half of the heap to the other
	Concurrent                    // marks, sweeps and defragments beside the mutators
	RefCount                      // counts references, and traces only for cycles
)

// Capabilities are what a collector does and supports. Every collector supports
// pins, handles, tagged values, conservative roots, weak references and finalizers.
type Capabilities struct {
	// Moves says that an object that is not pinned can change its address.
	Moves bool
	// Generations says that the options for the young generation apply.
	Generations bool
	// FreeList says that Options.FreeList applies. It does with SweepOld too.
	FreeList bool
	// ConcurrentMarking says that Options.Barrier applies.
	ConcurrentMarking bool
	// Counts says that Options.NoBackupTrace applies.
	Counts bool
	// ConservativeObjects says that objects may hold ambiguous words. No barrier
	// sees a store to one, so the collector must need none.
	ConservativeObjects bool
}

var collectors = [...]plan.Collector{
	Generational: plan.Generational, Sweep: plan.Sweep, Compact: plan.Compact,
	Copy: plan.Copy, Concurrent: plan.Concurrent, RefCount: plan.RefCount,
}

// Collectors returns every collector.
func Collectors() (all []Collector) {
	for c := range collectors {
		all = append(all, Collector(c))
	}
	return all
}

// Capabilities returns what c does and supports.
func (c Collector) Capabilities() Capabilities {
	if int(c) >= len(collectors) {
		return Capabilities{}
	}
	return Capabilities(collectors[c].Capabilities)
}

// RememberedSet is how a generational heap remembers stores into old objects.
type RememberedSet uint8

// The remembered sets.
const (
	AutomaticSet    RememberedSet = iota // CardTable while a full collection fits in the pause target, and SlotSet beyond
	CardTable                            // every store dirties its 512-byte card, inline
	ConditionalCard                      // a store dirties its card only if that is clean
	ObjectSet                            // an old object is logged when it gains a young reference
	SlotSet                              // an old slot is logged when it gains a young reference
)

// Barrier is the write barrier of concurrent marking.
type Barrier uint8

// The barriers.
const (
	SnapshotAtTheBeginning Barrier = iota // shades the reference that a store overwrites
	IncrementalUpdate                     // shades the reference that a store writes
)

var (
	collectorNames  = names[Collector]{"collector", []string{"generational", "sweep", "compact", "copy", "concurrent", "refcount"}}
	rememberedNames = names[RememberedSet]{"remembered set", []string{"auto", "card", "conditional", "object", "slot"}}
	barrierNames    = names[Barrier]{"barrier", []string{"satb", "incremental"}}
)

// String returns the collector's name, such as "sweep".
func (c Collector) String() string { return collectorNames.of(c) }

// MarshalText returns the collector's name.
func (c Collector) MarshalText() ([]byte, error) { return collectorNames.marshal(c) }

// UnmarshalText sets c from a name.
func (c *Collector) UnmarshalText(name []byte) error { return collectorNames.parse(c, name) }

// String returns "auto", "card", "conditional", "object" or "slot".
func (r RememberedSet) String() string { return rememberedNames.of(r) }

// MarshalText returns the remembered set's name.
func (r RememberedSet) MarshalText() ([]byte, error) { return rememberedNames.marshal(r) }

// UnmarshalText sets r from a name.
func (r *RememberedSet) UnmarshalText(name []byte) error { return rememberedNames.parse(r, name) }

// String returns "satb" or "incremental".
func (b Barrier) String() string { return barrierNames.of(b) }

// MarshalText returns the barrier's name.
func (b Barrier) MarshalText() ([]byte, error) { return barrierNames.marshal(b) }

// UnmarshalText sets b from a name.
func (b *Barrier) UnmarshalText(name []byte) error { return barrierNames.parse(b, name) }

// names spells the values of an enumeration.
type names[E ~uint8] struct {
	kind  string
	spelt []string
}

func (n names[E]) check(e E) error {
	if int(e) >= len(n.spelt) {
		return fmt.Errorf("there is no %s", n.of(e))
	}
	return nil
}

func (n names[E]) of(e E) string {
	if int(e) >= len(n.spelt) {
		return fmt.Sprintf("%s %d", n.kind, uint8(e))
	}
	return n.spelt[e]
}

func (n names[E]) marshal(e E) ([]byte, error) { return []byte(n.of(e)), n.check(e) }

func (n names[E]) parse(e *E, name []byte) error {
	i := slices.Index(n.spelt, string(name))
	if i < 0 {
		return fmt.Errorf("unknown %s %q: choose from %s", n.kind, name, strings.Join(n.spelt, ", "))
	}
	*e = E(i)
	return nil
}
