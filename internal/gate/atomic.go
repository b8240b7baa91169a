//go:build !(linux && amd64) || race || purego

package gate

import "sync/atomic"

type flag = atomic.Bool

// barrier has nothing to do, since atomic operations keep their order.
func barrier() {}

// Prepare makes later calls of [ShutAll] cheap, which here they always are.
func Prepare() {}

// AwaitPrepared waits for what [Prepare] started, which here is nothing.
func AwaitPrepared() {}
