//go:build !(linux && amd64) || race || purego

package gate

import "sync/atomic"

// Enter must be followed by Leave, whatever it finds. Its caller may repeat it
// before then. Nobody else may be inside or entering.
func (g *Gate) Enter() State {
	atomic.StoreUint32(&g.busy, 1)
	return State(atomic.LoadUint32((*uint32)(&g.state)))
}

// Leave undoes Enter.
func (g *Gate) Leave() { atomic.StoreUint32(&g.busy, 0) }

// barrier has nothing to do, since atomic operations keep their order.
func barrier() {}

// Prepare makes later calls of [ShutAll] cheap, which here they always are.
func Prepare() {}

// AwaitPrepared waits for what [Prepare] started, which here is nothing.
func AwaitPrepared() {}
