// Package gclink gives package container the few parts of package gc that are not public.
package gclink

// Link is what gc offers. Its type parameters are gc's Heap and Mutator, which cannot be
// named here because gc imports this package.
type Link[Heap, Mutator any] struct {
	// Debug and Pauses are the offsets in a Heap of the bool that says it is in debug mode,
	// and of the atomic.Uint64 that counts its pauses. They are read on fast paths, where a
	// call would not be inlined.
	Debug, Pauses uintptr
	// Fail makes the mutator's Do return an error.
	Fail func(*Mutator, error)
	// End makes every Do on the heap return an error, from its next safepoint on.
	End func(*Heap, error)
}

// published is set once, while gc is initialised.
var published any

// Publish is called by gc.
func Publish[Heap, Mutator any](l Link[Heap, Mutator]) { published = l }

// Get may be called by a package that imports gc.
func Get[Heap, Mutator any]() Link[Heap, Mutator] { return published.(Link[Heap, Mutator]) }
