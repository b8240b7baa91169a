package heapgraph

import "github.com/heapkit/heapkit/layout"

// Show reads a heap that is not all in memory. It is given at most 4 KiB at a time, and returns
// memory that has those addresses, as far as they lie in a space, until it is next called.
type Show func(layout.Span) layout.Memory

// Window is embedded in walker.Heap. It has no exported field or method, so it adds nothing to the API.
type Window struct{ show Show }

func (w *Window) self() *Window { return w }

type windowed interface{ self() *Window }

// ShowOf returns a walker.Heap's Show, to read or to set. If there is one, walker.Verify ignores
// the heap's Memory, and reads the heap twice in address order, on one goroutine. No other
// function of that package may be given such a heap.
func ShowOf(h windowed) *Show { return &h.self().show }
