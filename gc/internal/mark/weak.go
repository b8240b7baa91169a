package mark

import (
	"iter"
	"slices"

	"github.com/heapkit/heapkit/layout"
)

// weakState follows the holders of weak and dependent slots, each as a task.
//
// An ephemeron whose key is white waits under that key. Whoever blackens the key
// pushes the value, so a chain of ephemerons takes linear time in any order.
type weakState struct {
	unseen   []uint64
	doubtful []uint64                    // some slot led to a white object when it was seen
	waiting  map[layout.Ref][]layout.Ref // the values of ephemerons, by their white keys
}

// holdersPerPoll is how many holders take about as long as a batch of objects.
const holdersPerPoll = 16

// traceEphemerons looks at the holders that the workers have found, and reports false
// if it was stopped first. One whose slots all lead to live objects needs no more: a
// mutator can store there only what will be live too.
func (m *Marker) traceEphemerons() bool {
	for _, w := range m.workers {
		m.unseen, w.weak = append(m.unseen, w.weak...), w.weak[:0]
	}
	return m.consume(&m.unseen, m.stop, func(holder uint64) {
		doubtful := false
		for slot, t := range m.weakSlots(holder) {
			target := m.load(slot)
			if t == layout.Weak {
				doubtful = doubtful || !m.Live(target)
			} else if target != layout.Nil && !m.holdValue(m.key(holder), target) {
				doubtful = true
			}
		}
		if doubtful {
			m.doubtful = append(m.doubtful, holder)
		}
	})
}

// consume empties a list, unless it is stopped first.
func (m *Marker) consume(holders *[]uint64, stop Stop, visit func(uint64)) bool {
	for n := 1; len(*holders) > 0; n++ {
		last := len(*holders) - 1
		visit((*holders)[last])
		if *holders = (*holders)[:last]; n%(m.pollTurns*holdersPerPoll) == 0 && stop != nil && stop() {
			return false
		}
	}
	return true
}

func (m *Marker) weakSlots(holder uint64) iter.Seq2[layout.Addr, layout.Type] {
	return func(yield func(layout.Addr, layout.Type) bool) {
		a := layout.Ref(holder).Addr()
		part := sliceOf(m.objects.Fetch(a), uint32(holder>>32))
		for slot, t := range m.objects.SlotsIn(a, part) {
			if (t == layout.Weak || t == layout.Dependent) && !yield(slot, t) {
				return
			}
		}
	}
}

// key returns what an ephemeron's one weak slot holds.
func (m *Marker) key(holder uint64) layout.Ref {
	a := layout.Ref(holder).Addr()
	m.objects.Fetch(a)
	for _, b := range m.objects.Shape(a).Klass.OopMap {
		if b.Type == layout.Weak {
			return m.load(a.Add(b.Offset))
		}
	}
	return layout.Nil
}

func (m *Marker) load(slot layout.Addr) layout.Ref {
	m.objects.Show(layout.SpanOf(slot, layout.RefSize))
	return *m.objects.Slot(slot)
}

// Keyless reports whether an object of a klass is an ephemeron that has no live key.
func (m *Marker) Keyless(r layout.Ref, k *layout.Klass) bool {
	if !slices.ContainsFunc(k.OopMap, func(b layout.Block) bool { return b.Type == layout.Dependent }) {
		return false
	}
	key := m.key(uint64(r))
	return key == layout.Nil || !m.Live(key)
}

// Clears reports whether a weak or dependent slot is to be cleared, given what Keyless says of its object.
func (m *Marker) Clears(t layout.Type, target layout.Ref, keyless bool) bool {
	return !m.Live(target) || t == layout.Dependent && keyless
}

// holdValue greys an ephemeron's value, now or when its key is marked. It reports
// whether the key is known to live.
func (m *Marker) holdValue(key, value layout.Ref) bool {
	switch {
	case key == layout.Nil:
	case m.Live(key):
		m.Grey(value)
		return true
	case m.Live(value):
	case m.waiting == nil:
		m.waiting = map[layout.Ref][]layout.Ref{key: {value}}
	default:
		m.waiting[key] = append(m.waiting[key], value)
	}
	return false
}

// ClearWeak clears the weak slots that lead to white objects, and the values of the
// ephemerons that have no live key. It reports false if it was stopped first. It needs
// the world stopped, and Drain to have finished.
func (m *Marker) ClearWeak(stop Stop) bool {
	m.waiting = nil
	return m.consume(&m.doubtful, stop, func(holder uint64) {
		r := layout.Ref(holder)
		keyless := m.Keyless(r, m.objects.Shape(r.Addr()).Klass)
		for slot, t := range m.weakSlots(holder) {
			if cell := m.objects.Slot(slot); m.Clears(t, *cell, keyless) {
				*cell = layout.Nil
			}
		}
	})
}
