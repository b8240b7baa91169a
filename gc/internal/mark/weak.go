package mark

import (
	"github.com/heapkit/heapkit/layout"
)

// settleWeak finishes marking, ephemerons included, and clears every weak slot
// that leads to a white object.
//
// An ephemeron whose key is white waits under that key. Whoever blackens the key
// pushes the value, so a chain of ephemerons takes linear time in any order.
func (m *Marker) settleWeak() {
	var holders []layout.Ref
	for settled := 0; ; settled = len(holders) {
		m.Drain()
		for _, w := range m.workers {
			holders, w.weak = append(holders, w.weak...), w.weak[:0]
		}
		if len(holders) == settled {
			break
		}
		for _, holder := range holders[settled:] {
			m.holdValues(holder)
		}
	}
	m.waiting = nil
	for _, holder := range holders {
		m.clearDead(holder)
	}
}

// key returns what an instance's first weak slot holds.
func (m *Marker) key(holder layout.Ref) layout.Ref {
	for slot, t := range m.objects.Slots(holder.Addr()) {
		if t == layout.Weak {
			return *m.objects.Slot(slot)
		}
	}
	return layout.Nil
}

// holdValues greys an ephemeron's values, now or when its key is marked.
func (m *Marker) holdValues(holder layout.Ref) {
	key := m.key(holder)
	if key == layout.Nil {
		return
	}
	for slot, t := range m.objects.Slots(holder.Addr()) {
		switch value := *m.objects.Slot(slot); {
		case t != layout.Dependent:
		case m.marks.Has(key):
			m.workers[0].push(value)
		case m.waiting == nil:
			m.waiting = map[layout.Ref][]layout.Ref{key: {value}}
		default:
			m.waiting[key] = append(m.waiting[key], value)
		}
	}
}

// clearDead clears a holder's weak slots that lead to dead objects, and the
// values of an ephemeron that has no key.
func (m *Marker) clearDead(holder layout.Ref) {
	key := m.key(holder)
	keyless := key == layout.Nil || !m.marks.Has(key)
	for slot, t := range m.objects.Slots(holder.Addr()) {
		if cell := m.objects.Slot(slot); t == layout.Weak && !m.marks.Has(*cell) || t == layout.Dependent && keyless {
			*cell = layout.Nil
		}
	}
}
