package engine

import (
	"go/types"

	"github.com/heapkit/heapkit/heapvet/internal/access"
)

// fresh returns a reference or pointer into the heap that the current instruction obtains.
func (f *frame) fresh(l leaf) atom {
	id := identity{At: l.at, To: place{Root: root{Kind: heapRoot, Site: f.site}}, Class: l.class}
	return atom{Identity: id, From: f.result()}
}

// byType returns a value of which nothing is known but its type.
func (f *frame) byType(leaves ...leaf) (v value) {
	for _, l := range leaves {
		if l.class.inHeap() {
			v = append(v, f.fresh(l))
		} else if l.class == goPointer {
			v = append(v, atom{Identity: identity{At: l.at, To: place{Root: root{Kind: unknownRoot}}, Class: l.class}})
		}
	}
	return v
}

// symbol returns the value that a caller has put at p.
func symbol(p place, from site, leaves ...leaf) (v value) {
	for _, l := range leaves {
		to := place{p.Root, p.Path.Then(l.at).Then(indirection).General()}
		v = append(v, atom{Identity: identity{At: l.at, To: to, Class: l.class}, From: from})
	}
	return v
}

// newObject returns a pointer to new memory of Go's.
func (f *frame) newObject(st *state, r root, contents value) value {
	r.Site = f.site
	object := pointerTo(place{Root: r})
	st.retire(f.site)
	f.add(st, object, contents)
	return object
}

func (f *frame) loadType(st *state, address value, t types.Type) value {
	return f.load(st, address, f.leaves(t)...)
}

// load reads a value that has the given leaves.
func (f *frame) load(st *state, address value, leaves ...leaf) (v value) {
	for _, a := range address {
		from := a.Identity.To
		if from.Root.Kind != heapRoot && from.Root.Kind != unknownRoot {
			v = v.join(st.contents(from).filter(func(a atom) bool {
				if a.class() == mutator && a.Since.empty() {
					f.readInTime[from.key()] = true
				}
				return !f.isScanned(from.plus(a.Identity.At))
			})...)
		}
		for _, l := range leaves {
			v = v.join(f.unstored(st, from, l)...)
		}
	}
	return v
}

// unstored returns what a leaf at p may hold that this function has not put there.
func (f *frame) unstored(st *state, p place, l leaf) value {
	at := p.plus(l.at)
	switch kind := p.Root.Kind; {
	case f.isScanned(at) && l.class != mutator:
		return f.byType(l).edit(func(a *atom) {
			if a.root().Kind == unknownRoot {
				a.Identity.To.Root.Kind = scannedRoot
			}
		})
	case p.Root.local():
		return nil
	case kind == heapRoot || kind == unknownRoot || l.class == slot:
		return f.byType(l)
	case !p.Root.symbolic() || st.isWritten(at):
		return nil
	case (l.unrelated || !f.self.related) && at.distance() >= maxUnrelatedDepth:
		return nil
	case at.Path.Depth() >= maxDepth || at.Path.Repeats(at.key()):
		return f.byType(l) // a linked structure has no end of places
	}
	v := symbol(p, f.result(), l)
	if p.Root.Kind != returnedRoot {
		v[0].Resting = f.concerning(v[0], st.since[entry])
	}
	return v
}

// store replaces what is at an address. If that may be one of several places it replaces
// them all, since to keep the old contents would raise false alarms.
func (f *frame) store(st *state, address, v value) {
	for _, a := range address {
		if to := a.Identity.To; (to.Root.local() || to.Root.symbolic()) && !to.Root.Old && !to.Path.Has(access.AnyIndex) {
			st.erase(to)
		}
	}
	f.add(st, address, v)
}

// add is store, but keeps what was there.
func (f *frame) add(st *state, address, v value) {
	for _, target := range address {
		for _, a := range v.withoutTruth() {
			p := target.Identity.To.plus(a.Identity.At)
			a.Identity.At = access.Path{}
			switch {
			case p.Root.Kind == heapRoot:
			case f.isScanned(p) && a.class() != mutator:
				f.handToScanner(st, a, f.here(nil))
			default:
				f.put(st, p, a)
			}
		}
	}
}

func (f *frame) put(st *state, p place, a atom) {
	switch {
	case p.Path.Has(access.Pinned):
		pin := place{p.Root, p.Path.BeforeLast(access.Pinned)}
		// All that one call obtains has one root, and the callee has marked what it pinned of that.
		marked := a.root().Kind == heapRoot && a.root().Site == f.site
		st.edit(func(b *atom) {
			if !marked && b.Since.empty() && !b.bound() && sameObject(a, *b) {
				b.Identity.Pin = pin
			}
		})
		a.Identity.Pin = pin
	case p.Path.Has(access.Released):
		st.edit(func(b *atom) {
			if b.Identity.Pin.plus(access.Released.Path()) == p {
				b.Identity.Pin = place{}
			}
		})
	case a.pinned():
		f.holdsPinned[p.key()] = true
	case a.class() == tagged && a.Identity.To.key() != p.key():
		f.holdsObjects[p.key()] = true
	}
	st.memory[p] = st.memory[p].join(a)
}

// sameObject reports whether b is the reference a, or a pointer into its object.
func sameObject(a, b atom) bool {
	if a.root().Kind == heapRoot {
		return a.root() == b.root()
	}
	return a.root() == b.root() && b.Identity.To.Path.Within(a.Identity.To.Path)
}

// reach returns v and what it leads to in Go's memory, through so many pointers.
func (f *frame) reach(st *state, v value, depth int) value {
	for _, a := range v {
		if depth > 0 && (a.root().local() || a.root().symbolic()) {
			v = v.join(f.reach(st, st.contents(a.Identity.To), depth-1)...)
		}
	}
	return v
}
