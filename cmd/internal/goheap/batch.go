package goheap

// Following a pointer misses the cache four times: at its span, its record, its bitmap and its
// object. So the pointers of scanned objects wait in a batch, which goes through each of
// these in a loop of its own. The loads of such a loop do not depend on each other, and overlap.

const batchSize = 64

type pendingPointer struct {
	to     address
	view   view
	slot   slot
	inHeap bool
}

type batch struct {
	pending []pendingPointer
	isOpen  bool
	touched byte // keeps the compiler from dropping the loads
}

// pointSoon is point, though not before the batch is full if one is open.
func (t *tracer) pointSoon(p address, v view) {
	if !t.batch.isOpen {
		t.point(p, v)
		return
	}
	t.batch.pending = append(t.batch.pending, pendingPointer{to: p, view: v})
	if len(t.batch.pending) == batchSize {
		t.flush()
	}
}

func (t *tracer) flush() {
	pending, touched := t.batch.pending, byte(0)
	for i := range pending {
		if s := t.spans.spanOf(pending[i].to); s != nil {
			touched += byte(s.slots) + byte(len(s.pointers)) // which lie in different lines
		}
	}
	for i := range pending {
		pending[i].slot, pending[i].inHeap = t.spans.find(pending[i].to)
	}
	for i := range pending {
		if s := pending[i].slot; pending[i].inHeap {
			touched += byte(t.objects[s.id()].rank)
			if offset := uint64(s.index) * s.slotSize; s.pointers != nil {
				touched += s.data[offset] + s.pointers[offset/wordSize/8]
			}
		}
	}
	for i := range pending {
		if p := &pending[i]; p.inHeap {
			t.pointInto(p.slot, p.to, p.view)
		} else {
			t.pointOutside(p.to, p.view)
		}
	}
	t.batch.pending, t.batch.touched = pending[:0], touched
}

// drain scans the objects that have been given a type.
func (t *tracer) drain() {
	for t.scanPieces(); len(t.typed) > 0; t.scanPieces() {
		t.batch.isOpen = true
		for len(t.typed) > 0 {
			s := t.typed[len(t.typed)-1]
			t.typed = t.typed[:len(t.typed)-1]
			o := &t.objects[s.id()]
			t.scanAll(t.forms.all[o.form], t.contents(s, o))
		}
		t.batch.isOpen = false
		t.flush()
	}
}
