//go:build !(linux && amd64) || race || purego

package gate

import "sync/atomic"

type flag = atomic.Bool

// barrier has nothing to do, since atomic operations keep their order.
func barrier() {}
