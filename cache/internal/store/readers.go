package store

import (
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/heapkit/heapkit/internal/gate"
)

// readers has a gate for each processor.
type readers struct {
	processors []processor
	gates      []*gate.Gate
	awaiting   sync.Mutex
}

// processor has cache lines to itself.
type processor struct {
	gate         gate.Gate
	hits, misses atomic.Uint64
	_            [2*cacheLine - 24]byte
}

func (rs *readers) open() {
	gate.Prepare()
	gate.AwaitPrepared()
	rs.processors = make([]processor, max(runtime.NumCPU(), runtime.GOMAXPROCS(0)))
	for i := range rs.processors {
		rs.gates = append(rs.gates, &rs.processors[i].gate)
	}
}

// await returns once every read that began before it has ended.
func (rs *readers) await() {
	rs.awaiting.Lock()
	defer rs.awaiting.Unlock()
	gate.ShutAll(rs.gates)
	gate.OpenAll(rs.gates)
}
