// Package gc is a garbage-collected heap outside Go's own.
//
// A goroutine uses a [Heap] inside [Heap.Do], through a [Mutator]. Objects are Go
// structs that hold no Go pointers. They refer to each other by [Field], and Go
// code refers to them by [Ptr].
//
// # Safepoints
//
// Allocation never moves anything. Objects move or die only at a safepoint:
// between calls of Do, and inside [Mutator.Safepoint], [Mutator.Reserve],
// [Mutator.Blocking] and [Mutator.Collect]. From one safepoint to the next, every
// Ptr and every Go pointer into an object stays valid. Whatever must cross a
// safepoint needs a [Root] or a [Handle], or must be reachable from one.
//
// A heap that is due for collection goes on allocating from the rest of its free
// memory, so a long loop should pass a safepoint now and then. At the heap's
// limit an allocation unwinds to Do, which returns [ErrOutOfMemory]. With no pins,
// and a collector that moves, that does not happen while the live data is under 3/4
// of MaxSize (3/8 with [Copy]) and the mutators together allocate no more than 1/128
// of it between their safepoints.
//
// # Memory model
//
// Objects are ordinary memory, and Go's memory model applies to them: goroutines
// that share an object must synchronise, by the means of package sync or by
// [Field.Load], [Field.Store] and [Field.CompareAndSwap], which are sequentially
// consistent. An object must be published by one of those before another
// goroutine reads it. A race on a Field yields one of the references that were
// stored, and does the collector no harm. The race detector does not see heap
// memory, nor package atomic's operations on it. It is told of the ordering that those
// three methods give, and of the reads and writes of package container's methods.
//
// # The untyped layer
//
// Language runtimes can define klasses at run time with [Heap.Define] and reach
// fields by offset, through a [Ref]. Ptr and Ref convert to each other.
package gc
