// Package walker reads heaps and never changes them. The same code serves a
// live heap, an allocator's region and a file: each presents itself as a [Heap].
package walker

import (
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
)

// Heap is a view of a heap that stands still.
type Heap struct {
	Memory  layout.Memory
	Klasses *layout.Table
	// Spaces are in address order and do not overlap. Only their memory is read.
	Spaces []Space
	Roots  []Root
	// DirtyCards are the ranges that a generational heap's next minor
	// collection would scan, in address order.
	DirtyCards []layout.Span
	// Origin names what manages the heap: a collector, an allocator or "hprof".
	Origin string
	// Manual says that objects are freed by hand, so that each of them is live
	// although no root leads to it.
	Manual bool

	window //nolint:unused // package heapgraph calls its method through a Heap
}

// This name is not exported, so that the field which embeds it is not either.
type window = heapgraph.Window //nolint:unused // likewise

// Space is a range of addresses that objects and fillers cover without a gap.
type Space struct {
	Name string
	layout.Span
	// Capacity is how large the space may grow, the span included.
	Capacity layout.Size
}

// Root is a reference from outside the heap.
type Root struct {
	Kind RootKind
	Name string // may be empty
	Ref  layout.Ref
}

// RootKind says what holds a root. An imported heap brings kinds of its own.
type RootKind string

// The roots of a collected heap.
const (
	RootNamed     RootKind = "named"     // found again by name when a snapshot is opened
	RootGlobal    RootKind = "global"    // a root or global handle
	RootHandle    RootKind = "handle"    // a mutator's scoped handle
	RootEmbedder  RootKind = "embedder"  // reported by a root-scanning callback
	RootPinned    RootKind = "pinned"    // pinned explicitly
	RootAmbiguous RootKind = "ambiguous" // hit by a conservatively scanned word
	RootFinalizer RootKind = "finalizer" // waiting for its finalizer to run
)
