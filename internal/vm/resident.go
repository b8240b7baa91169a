//go:build (linux || darwin || windows) && (amd64 || arm64 || riscv64 || ppc64le || loong64)

package vm

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/heapkit/heapkit/internal/clock"
	"github.com/heapkit/heapkit/layout"
)

// Ledger lists the open mappings of the hosts that share it. The zero value is empty.
type Ledger struct {
	mu       sync.Mutex // guards mappings, and keeps them mapped
	mappings map[*Mapping]struct{}

	counting sync.Mutex // guards these
	resident layout.Size
	counted  time.Time
	took     time.Duration

	stale atomic.Bool
}

// recountAfter is how many times as long as it took a count is good for. So however often they
// ask, callers spend about a twentieth of one processor at most.
const recountAfter = 20

// Resident asks the system how much of the mappings is in memory. Any goroutine may call it.
func (l *Ledger) Resident() layout.Size {
	l.counting.Lock()
	defer l.counting.Unlock()
	if l.stale.Swap(false) || l.counted.IsZero() || clock.Since(l.counted) >= recountAfter*l.took {
		began := clock.Now()
		l.resident = l.count()
		l.took, l.counted = clock.Since(began), clock.Now()
	}
	return l.resident
}

func (l *Ledger) count() (size layout.Size) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for m := range l.mappings {
		size += resident(m.Bytes(layout.SpanOf(0, m.size)))
	}
	return size
}

func (l *Ledger) add(m *Mapping) {
	if l == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.mappings == nil {
		l.mappings = map[*Mapping]struct{}{}
	}
	l.mappings[m] = struct{}{}
}

func (l *Ledger) remove(m *Mapping) {
	if l == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.mappings, m)
	l.stale.Store(true)
}

// Recount has the next call of Resident ask the system again.
func (l *Ledger) Recount() { l.stale.Store(true) }
