package store

// The policy is W-TinyLFU, made to work from the counts that readers leave in the slots.
//
//  1. A new entry joins the window. The rest of the room is the main part: protected, and
//     probation, which holds the entries that are next in line to go.
//  2. No read moves an entry. One that reaches the old end of its queue and has been referenced
//     goes round again, or from probation to protected. That comes close to the order of last use.
//  3. When the window is over its target, its oldest entry is a candidate for the main part, and
//     probation's oldest is the victim. The one with fewer uses for each byte goes.
//  4. The target follows the hits at the two margins, which are equally large. A miss of a key
//     that was just refused would have been a hit in a larger window, and moves the target up. A
//     hit in probation would have been a miss in a smaller main part, and moves it down, unless
//     the entry is a newcomer, which the larger window would have held.
//  5. A key's uses stay in its ghost. All counts are halved as the shard turns over, so what was
//     popular gives way to what is.

import (
	"sync/atomic"

	"github.com/heapkit/heapkit/layout"
)

const (
	// marginPart is the part of the room that each margin takes. It is probation's in W-TinyLFU.
	marginPart = 5
	// leastPart is the part of the room that the window and the main part each keep, so that both
	// go on reporting hits.
	leastPart = 100
	// halfLife is after how many times its number of entries a shard halves the counts.
	halfLife = 8
	// patience bounds the referenced entries that one search spares. Readers could otherwise keep
	// it going for ever.
	patience = 256
)

// policy is the state of a shard's eviction.
type policy struct {
	windowShare float64       // of the room, which is the window's target
	refused     layout.Size   // since the ghosts' refusals were last forgotten
	arrivals    int           // since the counts were last halved
	largest     layout.Size   // the extent of the largest recent entry. It is halved when the counts are.
	nearMisses  atomic.Uint32 // of keys that were just refused. Readers count them, without the lock.
	restoring   bool          // see restore.go
}

func (s *shard) margin() layout.Size { return s.room() / marginPart }

// windowTarget holds the largest of the recent entries, within reason. In a smaller window, each such
// entry would push others out of the main part without being weighed against them.
func (s *shard) windowTarget() layout.Size {
	return max(layout.Size(s.windowShare*float64(s.room())), min(s.largest, s.margin()))
}

// shiftTarget moves the window's target by so many entries of average size.
func (s *shard) shiftTarget(entries float64) {
	step := float64(s.queued) / float64(max(s.count, 1)) / float64(s.room())
	s.setWindowShare(s.windowShare + entries*step)
}

func (s *shard) setWindowShare(share float64) {
	s.windowShare = min(max(share, 1.0/leastPart), 1-1.0/leastPart)
}

// arrive notes that a key is about to be added, and returns the uses that it begins with.
func (s *shard) arrive(h hash) Uses {
	s.arrivals++
	if s.arrivals > halfLife*max(s.count, cardSlots) {
		s.halveUses()
	}
	if s.nearMisses.Load() > 0 {
		s.shiftTarget(float64(s.nearMisses.Swap(0)))
	}
	g, isKnown := s.table.ghosts.recall(h)
	if !isKnown {
		return 0
	}
	return min(g.uses()+1, MaxUses)
}

func (s *shard) halveUses() {
	s.allowPreemption()
	s.arrivals, s.largest = 0, s.largest/2
	s.table.ghosts.halveUses()
	for p, found := range s.table.all() {
		if found.uses() > 0 {
			s.table.cell(p).store(found.withUses(found.uses() / 2))
		}
	}
}

// resident is an entry with its slot.
type resident struct {
	ref  layout.Ref
	hash hash
	place
}

// resident counts as a step, since each of the policy's loops calls it.
func (s *shard) resident(r layout.Ref) resident {
	s.step()
	h := s.store.hash(s.entry(r).key())
	return resident{r, h, s.table.locate(h.tag(), r)}
}

// oldestUnreferenced returns the oldest entry of a queue, once the referenced ones before it have
// gone to the new end of another. It returns false if that leaves none.
func (s *shard) oldestUnreferenced(from, to queueID) (_ resident, found bool) {
	for spared := 0; !s.queue[from].isEmpty(); spared++ {
		oldest := s.resident(s.queue[from].oldest)
		c := s.table.cell(oldest.place)
		if c.load()&referenced == 0 || spared == patience {
			return oldest, true
		}
		if from == probation && c.load()&newcomer == 0 {
			s.shiftTarget(-1)
		}
		c.clear(referenced | newcomer)
		s.requeue(to, oldest.ref)
	}
	return resident{}, false
}

// candidate returns the entry that must leave the window before so many bytes join it, and that
// the main part has no room for. Those that it has room for move there.
func (s *shard) candidate(incoming layout.Size) (resident, bool) {
	for target := s.windowTarget(); s.queue[window].size+incoming > target; {
		oldest, found := s.oldestUnreferenced(window, window)
		if !found || s.queued-s.queue[window].size+s.entry(oldest.ref).extent() > s.room()-target {
			return oldest, found
		}
		s.table.cell(oldest.place).set(newcomer)
		s.requeue(probation, oldest.ref)
	}
	return resident{}, false
}

// victim returns the entry of the main part that is next to go.
func (s *shard) victim() (resident, bool) {
	for s.queue[probation].size <= s.margin() && !s.queue[protected].isEmpty() {
		oldest, _ := s.oldestUnreferenced(protected, protected)
		s.requeue(probation, oldest.ref)
	}
	oldest, found := s.oldestUnreferenced(probation, protected)
	if !found {
		oldest, found = s.oldestUnreferenced(protected, protected)
	}
	return oldest, found
}

// evict removes one entry from a shard that has any, to make room for so many bytes.
func (s *shard) evict(incoming layout.Size) {
	if s.restoring {
		s.remove(s.resident(s.lowestRanked()), Evicted, 0)
		return
	}
	candidate, hasCandidate := s.candidate(incoming)
	victim, hasVictim := s.victim()
	switch {
	case !hasCandidate && !hasVictim:
		oldest, _ := s.oldestUnreferenced(window, window)
		s.remove(oldest, Evicted, 0)
	case !hasCandidate || hasVictim && s.outweighs(candidate, victim):
		s.remove(victim, Evicted, 0)
	default:
		if hasVictim { // so that one entry with many uses cannot turn every candidate away
			s.table.cell(victim.place).clear(newcomer)
			s.requeue(probation, victim.ref)
		}
		s.refuse(candidate)
	}
}

// outweighs reports whether a candidate has more uses for each byte than a victim. If neither has any,
// only a few candidates win. If all did, no entry would last until a long loop came round to it again.
// If none did, an entry that is never read could stay for ever.
func (s *shard) outweighs(candidate, victim resident) bool {
	uses := func(r resident) layout.Size { return layout.Size(s.table.cell(r.place).load().uses()) }
	return uses(victim) == 0 && candidate.hash.isLucky() || uses(candidate)*s.entry(victim.ref).extent() > uses(victim)*s.entry(candidate.ref).extent()
}

// refuse evicts a candidate. Refusals are forgotten all at once after two margins' worth, so on
// average one margin's worth is remembered.
func (s *shard) refuse(candidate resident) {
	s.refused += s.entry(candidate.ref).extent()
	if s.refused > 2*s.margin() {
		s.allowPreemption()
		s.refused = 0
		s.table.ghosts.forgetRefusals()
	}
	s.remove(candidate, Evicted, justRefused)
}
