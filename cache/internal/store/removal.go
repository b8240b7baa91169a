package store

import "bytes"

// Cause is why an entry has gone.
type Cause uint8

// The causes.
const (
	Evicted Cause = iota
	Expired
	Deleted
	Replaced
)

// Removals counts the entries that have gone, by cause.
type Removals [Replaced + 1]uint64

// Removal is a copy of an entry that has gone.
type Removal struct {
	Key, Value []byte
	Cause      Cause
}

// report notes that an entry is about to go, and returns why. That it had expired comes first.
func (s *shard) report(e entry, why Cause) Cause {
	key, value, expires, kind := e.parts()
	if expires <= s.call.now {
		why = Expired
	}
	s.Removals[why]++
	if kind == head {
		orphan := s.spread(spreadIDOf(value))
		orphan.cause, s.call.orphaned = why, append(s.call.orphaned, orphan)
	} else if s.store.OnRemoval != nil {
		s.allowPreemption()
		s.call.removed = append(s.call.removed, Removal{bytes.Clone(key), bytes.Clone(value), why})
	}
	return why
}

// deliver must be called with no lock held.
func (c *Call) deliver() {
	c.settle()
	removed := c.removed
	c.removed = nil
	for _, r := range removed {
		c.store.OnRemoval(r)
	}
}
