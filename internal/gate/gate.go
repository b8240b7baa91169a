// Package gate guards data that one goroutine uses all the time and another
// needs now and then. The rare user pays for the exclusion.
//
// It is Dekker's protocol. The frequent user sets busy and then reads the state; the
// rare one shuts the gate and then reads busy. As long as neither read passes the
// write before it, at least one of them sees the other and waits.
//
// On amd64 under Linux, busy is written with plain stores, which a later read may
// pass. [ShutAll] makes up for that by having every thread of the process run a
// memory barrier: a write of busy before that barrier is seen, and a read of
// the state after it finds the gate shut. The processor keeps all other accesses in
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
	busy  uint32 // 1 from Enter until Leave
	state State
}

// State is what a caller of Enter finds. It is a number and not a bool, so that the
// compiler branches on the word itself.
type State uint32

// The states.
const (
	Open State = iota // the caller is inside
	Shut
)

// TryEnter reports whether the caller is now inside, and so must call Leave.
func (g *Gate) TryEnter() bool {
	if g.Enter() == Open {
		return true
	}
	g.Leave()
	return false
}

// Busy reports whether someone is inside or entering.
func (g *Gate) Busy() bool { return atomic.LoadUint32(&g.busy) != 0 }

func (g *Gate) set(s State) { atomic.StoreUint32((*uint32)(&g.state), uint32(s)) }

// ShutAll shuts the gates, and returns once nobody is inside any. Until OpenAll,
// nobody else may shut them.
func ShutAll(gates []*Gate) {
	if len(gates) == 0 {
		return
	}
	for _, g := range gates {
		g.set(Shut)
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
		g.set(Open)
	}
}
