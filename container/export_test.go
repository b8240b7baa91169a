package container

import "github.com/heapkit/heapkit/gc"

const RaceEnabled = raceEnabled

// BeginWrite is a goroutine that stops in the middle of a write.
func BeginWrite[C any](m *gc.Mutator, c *C) (finish func()) { return writing(m, c).done }
