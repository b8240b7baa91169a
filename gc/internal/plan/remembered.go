package plan

import (
	"slices"
	"sync/atomic"

	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/gc/internal/evacuate"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/internal/asm"
	"github.com/heapkit/heapkit/layout"
)

// Remember is how stores into old objects are remembered.
type Remember uint8

// The remembered sets.
const (
	RememberAny Remember = iota // cards while there are no cycles
	RememberCard
	RememberCleanCard
	RememberObject
	RememberSlot
)

// cards reports whether r is one of the sets that a cardSet implements.
func (r Remember) cards() bool { return r != RememberAny && r != RememberSlot }

// rememberedSet finds the old slots that refer to young objects. Its methods are called
// in a pause.
type rememberedSet interface {
	// gather takes over the mutators' logs, at the start of a pause. top is the old
	// space's, and fresh the chunks of it that they have allocated in.
	gather(logs []*Log, top layout.Addr, fresh []layout.Span)
	// supply hands the set to an evacuation, and keep takes back what that listed.
	supply(job *evacuate.Job)
	keep(slots []oop.Slot, top layout.Addr)
	// cover adds old objects whose stores no barrier has seen.
	cover(objects layout.Span)
	// swept forgets the objects that are not marked.
	swept(marks bitmap.Bitmap)
	// clear forgets everything, for an old space that was this large.
	clear(old layout.Span)
	// dirty returns the cards that a minor collection would look at.
	dirty(logs []*Log, old layout.Span) []layout.Span
}

// cardSet remembers dirty cards, and needs Arena.Starts to find the objects on them.
//
// With RememberObject it logs each old object once, with a bitmap to tell. Cards then
// take only the slots above the floor, whose objects are not indexed yet.
type cardSet struct {
	kind  Remember
	arena *space.Arena
	old   *space.Regional
	floor layout.Addr // the old space's top at the end of the last pause
	own   Log
	batch []layout.Addr
}

func (s *cardSet) barrier() Barrier {
	s.floor = s.old.Taken().End
	switch s.kind {
	case RememberCleanCard:
		return func(_ *Log, stores []Store) {
			for _, store := range stores {
				s.dirtyIfClean(store.Slot.Addr())
			}
		}
	case RememberObject:
		return func(log *Log, stores []Store) {
			for _, store := range stores {
				s.logHolder(log, store.Slot.Addr(), store.Next)
			}
		}
	default:
		return nil
	}
}

// dirtyIfClean writes a card only once, so that its cache line stays shared.
func (s *cardSet) dirtyIfClean(slot layout.Addr) {
	if card := &s.arena.Cards[slot/space.CardSize]; *card == 0 {
		*card = asm.Dirty
	}
}

func (s *cardSet) logHolder(log *Log, slot layout.Addr, next layout.Ref) {
	switch {
	case next.Addr() < s.floor:
	case slot >= s.floor:
		s.dirtyIfClean(slot)
	case !log.holder.Contains(slot):
		log.holder = s.arena.Starts.Holder(&s.arena.Objects, slot)
		word, bit := s.loggedBit(log.holder.Start)
		if atomic.LoadUint32(word)&bit == 0 && atomic.OrUint32(word, bit)&bit == 0 {
			log.objects = append(log.objects, log.holder.Start)
		}
	}
}

func (s *cardSet) loggedBit(object layout.Addr) (*uint32, uint32) {
	return &s.arena.Logged[object.Ref()/32], 1 << (object.Ref() % 32)
}

func (s *cardSet) gather(logs []*Log, top layout.Addr, fresh []layout.Span) {
	for _, chunk := range fresh {
		s.arena.Starts.Defer(&s.arena.Objects, layout.Span{Start: chunk.Start, End: min(chunk.End, top)})
	}
	for _, log := range logs {
		s.own.objects = append(s.own.objects, log.objects...)
		log.objects, log.holder = log.objects[:0], layout.Span{}
	}
}

// drain empties the log of objects.
func (s *cardSet) drain() []layout.Addr {
	s.batch, s.own = s.own.objects, Log{objects: s.batch[:0]}
	for _, object := range s.batch {
		word, bit := s.loggedBit(object)
		*word &^= bit
	}
	return s.batch
}

func (s *cardSet) supply(job *evacuate.Job) {
	job.Cards, job.Indexed, job.Holders, job.List = true, true, s.drain(), s.kind == RememberObject
}

func (s *cardSet) keep(slots []oop.Slot, top layout.Addr) {
	s.floor = top
	for _, slot := range slots {
		s.logHolder(&s.own, slot.Addr(), s.arena.Target(slot.Addr(), slot.Type()))
	}
}

func (s *cardSet) cover(objects layout.Span) {
	s.arena.Starts.Index(&s.arena.Objects, objects)
	s.arena.Cards.Dirty(objects)
}

// swept leaves the cards dirty, and makes the holes safe to scan.
func (s *cardSet) swept(bitmap.Bitmap) {
	s.old.Walkable()
	s.old.Holes(s.arena.Starts.Record)
}

func (s *cardSet) clear(old layout.Span) {
	s.drain()
	clear(s.arena.Cards.Of(old))
}

func (s *cardSet) dirty(_ []*Log, old layout.Span) []layout.Span {
	return slices.Collect(s.arena.Cards.Runs(old))
}

// slotSet remembers the very slots, as the precise barrier logs them. It never walks the
// old space, so that may hold dead objects, and no pause grows with it.
type slotSet struct {
	arena        *space.Arena
	slots, spare []oop.Slot
	logged       atomic.Int64 // by mutators, since the last evacuation
	distinct     int          // how many there were when duplicates were last removed
}

func (s *slotSet) gather(logs []*Log, top layout.Addr, _ []layout.Span) {
	for _, log := range logs {
		if s.add(log.slots, top); len(log.slots) > 0 {
			clear(log.lately[:])
		}
		if log.slots = log.slots[:0]; cap(log.slots) > 1<<18 {
			log.slots = nil
		}
	}
}

// add leaves out the slots of young objects, which are about to move.
func (s *slotSet) add(slots []oop.Slot, top layout.Addr) {
	for _, slot := range slots {
		if slot.Addr() < top {
			s.slots = append(s.slots, slot)
		}
	}
}

func (s *slotSet) supply(job *evacuate.Job) {
	job.Slots, job.List = append(s.slots, job.Slots...), true
	s.slots, s.spare = s.spare[:0], job.Slots
	s.logged.Store(0)
}

func (s *slotSet) keep(slots []oop.Slot, top layout.Addr) {
	// A slot that is stored to again and again gains an entry each time, and a pinned
	// object can keep them all in the set.
	if s.add(slots, top); len(s.slots) > 2*s.distinct+1<<16 {
		slices.Sort(s.slots)
		s.slots = slices.Compact(s.slots)
		s.distinct = len(s.slots)
	}
	if s.distinct = min(s.distinct, len(s.slots)); cap(s.spare) > 1<<18 {
		s.spare = nil
	}
}

func (s *slotSet) cover(objects layout.Span) {
	a := s.arena
	for object := range a.In(objects) {
		for slot, t := range a.Slots(object.Start) {
			if a.Target(slot, t).Addr() >= objects.End {
				s.slots = append(s.slots, oop.SlotAt(slot, t))
			}
		}
	}
}

func (s *slotSet) swept(marks bitmap.Bitmap) {
	s.slots = slices.DeleteFunc(s.slots, func(slot oop.Slot) bool { return !marks.Has(slot.Addr().Ref()) })
}

func (s *slotSet) clear(layout.Span) { s.slots = s.slots[:0] }

func (s *slotSet) dirty(logs []*Log, old layout.Span) []layout.Span {
	slots := slices.Clone(s.slots)
	for _, log := range logs {
		slots = append(slots, log.slots...)
	}
	slices.Sort(slots)
	var cards space.Runs
	for _, slot := range slots {
		if start := slot.Addr() &^ (space.CardSize - 1); old.Contains(slot.Addr()) {
			cards = cards.With(layout.Span{Start: start, End: min(start+space.CardSize, old.End)})
		}
	}
	return cards
}
