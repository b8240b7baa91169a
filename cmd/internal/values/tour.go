package values

import (
	"errors"
	"iter"

	"github.com/heapkit/heapkit/layout"
)

// MaxDepth is how many references are followed one within another. Readers of JSON refuse a value
// that is nested much more deeply, and a long list would take a frame of the stack for each node.
const MaxDepth = 2000

// tour enters each object once. One that lies too deep is put off, and entered afterwards.
// Two tours of one value make the same decisions.
type tour struct {
	heap   *Heap
	seen   objectSet
	depth  int
	putOff []layout.Ref
}

// enter calls visit with an object's value, or returns false if this is not the place for that.
func (t *tour) enter(r layout.Ref, visit func(Value)) bool {
	if !t.seen.add(r) {
		return false
	}
	if t.depth == MaxDepth {
		t.putOff = append(t.putOff, r)
		return false
	}
	t.depth++
	visit(t.heap.Object(r))
	t.depth--
	return true
}

var errSharedStorage = errors.New("two containers have the same storage, so one is a copy of the other: get each by its own path")

// members returns those of v. It refuses storage that it has seen, which might lead to itself.
func (t *tour) members(v Value) iter.Seq2[Value, Value] {
	if v.selfContained || v.object == layout.Nil || t.seen.add(v.object) {
		return v.members
	}
	return func(yield func(_, _ Value) bool) { yield(damage(errSharedStorage), damage(errSharedStorage)) }
}

// from yields v, and then a reference to each object that is put off meanwhile.
func (t *tour) from(v Value) iter.Seq[Value] {
	return func(yield func(Value) bool) {
		for yield(v) && len(t.putOff) > 0 {
			v, t.putOff = referenceTo(t.putOff[0]), t.putOff[1:]
			t.seen.remove(v.object)
		}
	}
}

// sharedIn returns the objects that a tour of v meets somewhere without entering them.
func (h *Heap) sharedIn(v Value) (shared objectSet) {
	t := tour{heap: h}
	var visit func(Value)
	visit = func(v Value) {
		if v.kind == reference && !t.enter(v.object, visit) {
			shared.add(v.object)
		} else if v.hasMembers() && !v.selfContained {
			for _, member := range t.members(v) {
				visit(member)
			}
		}
	}
	for v := range t.from(v) {
		visit(v)
	}
	return shared
}

// objectSet has a bit for each reference, in pages that are made as they are needed.
type objectSet struct{ pages map[layout.Ref]*page }

type page [pageBits / 8]byte

const pageBits = 1 << 16

func (s *objectSet) has(r layout.Ref) bool {
	p := s.pages[r/pageBits]
	return p != nil && p[r%pageBits/8]&(1<<(r%8)) != 0
}

// add reports whether r is new.
func (s *objectSet) add(r layout.Ref) bool {
	if s.has(r) {
		return false
	}
	if s.pages == nil {
		s.pages = map[layout.Ref]*page{}
	}
	if s.pages[r/pageBits] == nil {
		s.pages[r/pageBits] = new(page)
	}
	s.pages[r/pageBits][r%pageBits/8] |= 1 << (r % 8)
	return true
}

func (s *objectSet) remove(r layout.Ref) { s.pages[r/pageBits][r%pageBits/8] &^= 1 << (r % 8) }
