package mark

import (
	"slices"

	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/layout"
)

// This file has what the marker does only beside the mutators.

// ShadeLater is Shade for a write barrier. It leaves the references for the next Drain,
// since the marker has the bitmap's cache lines and a mutator would wait for each.
func (m *Marker) ShadeLater(refs []layout.Ref) {
	const most = 32 << 10
	m.mu.Lock()
	room := len(m.queued) < most
	if room {
		m.queued = append(m.queued, refs...)
	}
	m.mu.Unlock()
	for i := 0; !room && i < len(refs); i++ {
		m.Shade(refs[i])
	}
}

func (m *Marker) greyQueued() {
	m.mu.Lock()
	m.queued, m.dequeued = m.dequeued[:0], m.queued
	m.mu.Unlock()
	for some := range slices.Chunk(m.dequeued, batch*oop.MaxRun) {
		m.workers[0].pushAll(some)
	}
}

// withoutNew returns the references that lead to objects older than the marking. It
// reads each one once, since a mutator may be storing. refs may be w.found itself.
func (w *worker) withoutNew(refs []layout.Ref) []layout.Ref {
	n, newFrom := 0, w.newFrom
	for _, r := range refs {
		w.found[n] = r
		n += work.One(r.Addr() < newFrom)
	}
	return w.found[:n]
}

// noteAll tells the candidates for evacuation which of a run of slots refer to them. The slots
// have been marked, and are loaded atomically: see space.Candidates.Remember.
func (w *worker) noteAll(holder layout.Ref, slot layout.Addr, count uint32) {
	for range count {
		if w.candidates.Crosses(holder, w.objects.LoadTarget(slot, layout.Reference)) {
			w.note(oop.SlotAt(slot, layout.Reference))
		}
		slot += layout.RefSize
	}
}

func (w *worker) note(slot oop.Slot) {
	const queue = 128 // few enough to be in the cache when they are read again
	if w.noted = append(w.noted, slot); len(w.noted) >= queue {
		w.reportNoted()
	}
}

func (w *worker) reportNoted() {
	w.candidates.Remember(w.noted)
	w.noted = w.noted[:0]
}
