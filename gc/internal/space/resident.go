package space

import "github.com/heapkit/heapkit/layout"

// Resident returns how much is in memory of the heap and of all that has been reserved through its
// Host: the side tables, those of the free list and of debug mode, and those of a save. It needs
// no lock, and may be called during Close or after it.
func (a *Arena) Resident() layout.Size { return a.Host.Ledger.Resident() }
