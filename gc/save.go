package gc

import (
	"github.com/heapkit/heapkit/snapshot"
	"github.com/heapkit/heapkit/walker"
)

// Save collects in full and writes a snapshot, with the world stopped throughout.
// An earlier file at path stays whole until the new one is on disk. To save the heap
// as it is, dead objects and all, pass [snapshot.Save] the view of [Heap.Inspect].
func (h *Heap) Save(path string) error {
	return h.collectAndInspect(func(view *walker.Heap) error { return snapshot.Save(path, view) })
}
