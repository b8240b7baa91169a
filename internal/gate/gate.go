// Package gate guards data that one goroutine uses all the time and another
// needs now and then. The rare user pays for the exclusion.
//
// It is Dekker's protocol. The frequent user sets busy and then reads shut; the
// rare one sets shut and then reads busy. As long as neither read passes the
// write before it, at least one of them sees the other and waits.
//
// On amd64 under Linux, busy is written with plain stores, which a later read may
// pass. [ShutAll] makes up for that by having every thread of the process run a
// memory barrier: a write of busy before that barrier is seen, and a read of
// shut after it finds the gate shut. The processor keeps all other accesses in
// order, and the compiler moves none across a store. Elsewhere busy is written
// atomically, which on arm64 is one store as well.
package gate

import (
	"runtime"
	"sync/atomic"
	"time"
)

// Gate admits one frequent user at a time. The zero Gate is open.
type Gate struct {
	busy flag
	shut atomic.Bool
}

// Enter must be followed by IsOpen, and in either case by Leave. Nobody else may
// be inside or entering.
func (g *Gate) Enter() { g.busy.Store(true) }

// IsOpen reports whether a caller of Enter is inside. The two are separate
// so that the compiler can branch on the flag itself.
func (g *Gate) IsOpen() bool { return !g.shut.Load() }

// TryEnter reports whether the caller is now inside, and so must call Leave.
func (g *Gate) TryEnter() bool {
	if g.Enter(); g.IsOpen() {
		return true
	}
	g.Leave()
	return false
}

// Busy reports whether someone is inside or entering.
func (g *Gate) Busy() bool { return g.busy.Load() }

// Leave undoes Enter.
func (g *Gate) Leave() { g.busy.Store(false) }

// ShutAll shuts the gates, and returns once nobody is inside any. Until OpenAll,
// nobody else may shut them.
func ShutAll(gates []*Gate) {
	if len(gates) == 0 {
		return
	}
	for _, g := range gates {
		g.shut.Store(true)
	}
	barrier()
	for _, g := range gates {
		for tries := 0; g.Busy(); tries++ {
			pause(tries)
		}
	}
}

// pause spins at first, since most who are inside leave within nanoseconds.
func pause(tries int) {
	switch {
	case tries < 1000:
	case tries < 1200:
		runtime.Gosched()
	default:
		time.Sleep(50 * time.Microsecond)
	}
}

// OpenAll undoes ShutAll.
func OpenAll(gates []*Gate) {
	for _, g := range gates {
		g.shut.Store(false)
	}
}
