package plan

import (
	"sync/atomic"

	"github.com/heapkit/heapkit/gc/internal/evacuate"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/internal/asm"
	"github.com/heapkit/heapkit/layout"
)

// Remember is how stores into old objects are remembered.
type Remember uint8

// The remembered sets.
const (
	RememberCard Remember = iota
	RememberCleanCard
	RememberObject
	RememberSlot
)

// rememberedSet finds the old slots that refer to young objects. The precise
// sets log each object or slot once, with a bitmap to tell. Dirty cards are
// always scanned too, and take what a log cannot: slots above the old space's
// Floor, whose objects are not indexed yet, and tagged slots, which may hold an
// integer by the time that they are read.
type rememberedSet struct {
	kind  Remember
	arena *space.Arena
	old   *space.Old
	own   Log // what the last collection left remembered
	batch []layout.Addr
}

func (s *rememberedSet) barrier() Barrier {
	switch s.kind {
	case RememberCard:
		return nil
	case RememberCleanCard:
		return s.dirtyIfClean
	default:
		return s.record
	}
}

// dirtyIfClean writes a card only once, so that its cache line stays shared.
func (s *rememberedSet) dirtyIfClean(_ *Log, slot layout.Addr, _ layout.Type, _, _ layout.Ref) {
	if card := &s.arena.Cards[slot/space.CardSize]; *card == 0 {
		*card = asm.Dirty
	}
}

func (s *rememberedSet) record(log *Log, slot layout.Addr, t layout.Type, _, next layout.Ref) {
	switch {
	case next.Addr() < s.old.Floor:
	case slot >= s.old.Floor || t == layout.Tagged && s.kind == RememberSlot:
		s.dirtyIfClean(log, slot, t, next, next)
	case s.kind == RememberSlot:
		s.add(log, slot)
	case !log.holder.Contains(slot):
		log.holder = s.arena.Starts.Holder(&s.arena.Objects, slot)
		s.add(log, log.holder.Start)
	}
}

func (s *rememberedSet) bit(a layout.Addr) (*uint32, uint32) {
	i := a / layout.RefSize
	return &s.arena.Logged[i/32], 1 << (i % 32)
}

func (s *rememberedSet) add(log *Log, a layout.Addr) {
	if word, bit := s.bit(a); atomic.LoadUint32(word)&bit == 0 && atomic.OrUint32(word, bit)&bit == 0 {
		log.Entries = append(log.Entries, a)
	}
}

// drain empties the logs.
func (s *rememberedSet) drain(logs []*Log) []layout.Addr {
	s.batch = append(s.batch[:0], s.own.Entries...)
	s.own.Reset()
	for _, log := range logs {
		s.batch = append(s.batch, log.Entries...)
		log.Reset()
	}
	for _, a := range s.batch {
		word, bit := s.bit(a)
		*word &^= bit
	}
	return s.batch
}

// supply hands the logs to an evacuation.
func (s *rememberedSet) supply(job *evacuate.Job, logs []*Log) {
	switch s.kind {
	case RememberObject:
		job.Holders, job.List = s.drain(logs), true
	case RememberSlot:
		job.Slots, job.List = s.drain(logs), true
	}
}

// keep logs the slots that still refer to young objects after an evacuation.
func (s *rememberedSet) keep(slots []layout.Addr) {
	for _, slot := range slots {
		s.record(&s.own, slot, layout.Reference, layout.Nil, *s.arena.Slot(slot))
	}
}

// coarsen turns the logs into dirty cards, which stay safe to scan when the
// objects that they cover die or move.
func (s *rememberedSet) coarsen(logs []*Log) {
	for _, a := range s.drain(logs) {
		if s.kind == RememberObject {
			s.arena.Cards.Dirty(s.arena.Extent(a))
		} else {
			s.arena.Cards[a/space.CardSize] = asm.Dirty
		}
	}
}
