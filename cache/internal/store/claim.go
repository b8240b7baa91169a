package store

import (
	"sync"

	"github.com/heapkit/heapkit/alloc"
)

// An update or a load runs the program's function between a read of a key and a write to it, with
// no lock held. It holds a claim on the key meanwhile, and a write by anyone else overtakes it:
//
//   - An update that is overtaken stores nothing. That is as if it had come just before the other write.
//   - A load that is overtaken stores nothing, and later misses do not wait for it.
//   - Updates take turns, and a load stores nothing during one. So an update is only ever overtaken
//     by a write that does not depend on the key's value.

// claim is shared by the calls that are updating or loading one key. The home shard's lock guards it.
type claim struct {
	key      string
	holders  int
	writes   uint64
	load     *Load // that a miss may wait for
	updating bool
	turn     sync.Mutex // held for the whole of an update, and not guarded
}

// holding is one call's part in a claim.
type holding struct {
	*claim
	seen     uint64 // the claim's writes when the call began its load, or read the value to update
	isUpdate bool
	led      *Load
}

// isOvertaken reports whether there is a claim, and it no longer allows a write. The caller holds the lock.
func (h *holding) isOvertaken() bool {
	return h.claim != nil && (h.seen != h.writes || h.updating && !h.isUpdate)
}

// isOvertaken takes the lock to ask that of the call's own claim.
func (c *Call) isOvertaken() bool {
	defer c.home.unlock()
	return c.home.lock(c) && c.held.isOvertaken()
}

// Load is a load in progress. Its results may be read once Done is closed.
type Load struct {
	Done chan struct{}
	// If both are nil, there is no result for others to share, and they must begin again.
	Value []byte
	Err   error
}

// hold joins the key's claim. The caller holds the lock.
func (c *Call) hold() {
	s := c.home
	shared := s.claims[string(c.Key)]
	if shared == nil {
		if s.claims == nil {
			s.claims = map[string]*claim{}
		}
		shared = &claim{key: string(c.Key)}
		s.claims[shared.key] = shared
	}
	shared.holders++
	c.held = holding{claim: shared, seen: shared.writes}
}

// BeginUpdate waits for the key's earlier updates, and claims it until End. Peek must come next.
func (c *Call) BeginUpdate() error {
	s := c.home
	if !s.lock(c) {
		s.unlock()
		return alloc.ErrClosed
	}
	c.hold()
	if !c.held.turn.TryLock() {
		s.unlock()
		c.held.turn.Lock()
		s.lock(c)
	}
	c.held.isUpdate, c.held.updating = true, true
	s.unlock()
	return nil
}

// BeginLoad returns the key's load. If the caller is to lead it, the key is claimed until End,
// by when the caller must have set the results.
func (c *Call) BeginLoad() (_ *Load, leads bool, _ error) {
	defer c.home.unlock()
	if !c.home.lock(c) {
		return nil, false, alloc.ErrClosed
	}
	if shared := c.home.claims[string(c.Key)]; shared != nil && shared.load != nil {
		return shared.load, false, nil
	}
	c.hold()
	c.held.load = &Load{Done: make(chan struct{})}
	c.held.led = c.held.load
	return c.held.led, true, nil
}

// mayWrite reports whether the call's write is to be made, and if so overtakes the key's other
// claimants. The caller holds the lock.
func (c *Call) mayWrite() bool {
	if len(c.home.claims) == 0 {
		return true
	}
	if c.held.isOvertaken() {
		return false
	}
	if shared := c.home.claims[string(c.Key)]; shared != nil {
		shared.writes++
		shared.load = nil
	}
	return true
}

func (c *Call) release() {
	s, own := c.home, c.held
	c.held = holding{}
	s.lock(c)
	defer s.unlock()
	if own.isUpdate {
		own.updating = false
		own.turn.Unlock()
	} else {
		if own.load == own.led {
			own.load = nil
		}
		close(own.led.Done)
	}
	own.holders--
	if own.holders == 0 {
		delete(s.claims, own.key)
	}
}
