package store

// A goroutine that is preempted goes to the back of Go's queue. If it holds a shard's lock, each of
// the thousands before it runs only until it needs that shard, and then waits too. So a short write
// stays on its processor while it holds the lock, and another that finds the lock taken tries again
// before it sleeps.
//
// Go ends the program if such a goroutine blocks or makes a system call, and cannot collect while it
// runs. So it runs only this package's code and the heap's Alloc and Free, with a value that has been
// encoded beforehand. Whatever may wait, allocate or take long must call allowPreemption first.

import (
	"unsafe"

	"github.com/heapkit/heapkit/internal/asm"
	"github.com/heapkit/heapkit/internal/gate"
)

const (
	// ShortWrite is the size of an entry whose copying and evictions take microseconds.
	ShortWrite = 4 << 10
	// shortSteps is how many entries such a write may visit. Nearly all visit a few, but one that finds
	// them all referenced may go round a whole queue.
	shortSteps = 1000
	// lockTries lasts for a few usual writes.
	lockTries = 2000
)

func (r *record) isShort() bool { return len(r.key)+r.value.Prepared.Size <= ShortWrite }

// prefetch starts loading what every write changes, which the last writer's processor may have.
func (s *shard) prefetch() {
	asm.PrefetchBytes(unsafe.Pointer(&s.mu), uintptr(unsafe.Pointer(&s.queue[pinned]))-uintptr(unsafe.Pointer(&s.mu)))
}

// lock reports whether the shard is open. The caller must call unlock either way.
func (s *shard) lock(c *Call) bool {
	s.mu.Lock()
	s.call = c
	return s.table != nil
}

// lockToWrite is lock, for a write of one record.
func (s *shard) lockToWrite(c *Call, r *record) bool {
	if !r.isShort() || r.value.Prepared.Bytes() == nil {
		return s.lock(c)
	}
	gate.Pin()
	for tries := 0; !s.mu.TryLock(); tries++ {
		if tries == lockTries {
			gate.Unpin()
			s.mu.Lock()
			gate.Pin()
			break
		}
	}
	s.call, s.isUnpreemptible, s.steps = c, true, 0
	return s.table != nil
}

func (s *shard) unlock() {
	if !s.isUnpreemptible {
		s.mu.Unlock()
		return
	}
	s.isUnpreemptible = false
	s.mu.Unlock()
	gate.Unpin()
}

func (s *shard) allowPreemption() {
	if s.isUnpreemptible {
		s.isUnpreemptible = false
		gate.Unpin()
	}
}

// step counts a visit to an entry.
func (s *shard) step() {
	s.steps++
	if s.steps == shortSteps {
		s.allowPreemption()
	}
}

// Sliding is called by the heap, whose search for holes may pass every entry before it moves one.
func (s *shard) Sliding() { s.allowPreemption() }

// These two are the only ways in which a lock's holder waits.

func (s *shard) awaitReaders() {
	s.allowPreemption()
	s.store.readers.await()
}

func (s *shard) spread(id spreadID) *spread {
	s.allowPreemption()
	return s.store.spreads.find(id)
}
