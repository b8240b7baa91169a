package oop

import "github.com/heapkit/heapkit/layout"

// Roots are references into a heap, gathered for one pause.
type Roots struct {
	// Slots hold precise references. A slot may be listed more than once.
	Slots []*layout.Ref
	// Finalizable slots hold objects that have finalizers. The marker does not start
	// from them.
	Finalizable []*layout.Ref
	// Pinned objects are alive and must not move. They may repeat.
	Pinned []layout.Ref
	// Words may be addresses. Resolving them adds what they hit to Pinned.
	Words []layout.Addr
}

// Reset empties r and keeps its storage.
func (r *Roots) Reset() {
	clear(r.Slots)
	clear(r.Finalizable)
	*r = Roots{r.Slots[:0], r.Finalizable[:0], r.Pinned[:0], r.Words[:0]}
}

// Len returns how many roots there are.
func (r *Roots) Len() int { return len(r.Slots) + len(r.Finalizable) + len(r.Pinned) + len(r.Words) }

// Movable yields every slot that a collector must update.
func (r *Roots) Movable(yield func(*layout.Ref) bool) {
	for _, slots := range [...][]*layout.Ref{r.Slots, r.Finalizable} {
		for _, slot := range slots {
			if !yield(slot) {
				return
			}
		}
	}
}
