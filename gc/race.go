//go:build race

package gc

import "sync/atomic"

// published stands for every Field, since the race detector ignores atomic operations on
// memory that is not Go's. It orders more than the fields do, so it may hide a race, but
// it keeps a container that was published through a Field from being reported as one.
var published atomic.Uint32

func raceRelease() { published.Add(1) }
func raceAcquire() { published.Load() }
