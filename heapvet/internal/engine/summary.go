package engine

import (
	"maps"
	"slices"

	"github.com/heapkit/heapkit/heapvet/internal/access"
)

// summary is what a function does, in terms of its symbolic atoms. Its fields are exported
// for gob, and hold no map, since a fact must encode alike every time.
type summary struct {
	ID         access.Function
	Title      string // in a chain of calls; empty for a closure, whose own lines are shown
	TypeParams []string
	HasMutator bool // it touches one, and so is the place to report a wait
	Events     []event
	Effects    []effect
	Callbacks  []callback
	Exits      []snapshot // one for each Result; none if it never returns
	ResultName access.Name
	LengthOf   place // the slice or map whose length is all that it returns
}

// snapshot is the state at a return or a callback, as far as a caller can see it.
type snapshot struct {
	Values    []value // the results or the arguments
	Result    truth   // of the last result, if that is a boolean or an error
	Events    eventSet
	Returning eventSet   // see returnPaths
	After     []eventSet // the events since each callback
	Cells     []cell
	Written   []place
}

type cell struct {
	Place place
	Value value
}

// callback is a call of a function that the caller supplies.
type callback struct {
	State   snapshot
	Func    atom
	Names   []access.Name // of the arguments
	Context context
	Yields  bool // it returns just a boolean
	site    int
	target  target // as the function itself sees it
}

// context is where a callback runs.
type context uint8

const (
	asCaller context = iota
	insideDo
	outsideDo // in Blocking, or on another goroutine
)

// snapshot captures st, which it may change.
func (f *frame) snapshot(st *state, values []value) snapshot {
	clear(st.values)
	st.sweep(values...)
	s := snapshot{Events: st.since[entry], Returning: st.since[returnPaths]}
	for i := range f.Callbacks {
		s.After = append(s.After, st.since[moment(i)])
	}
	for _, v := range values {
		s.Values = append(s.Values, v.withoutTruth().edit(f.export))
	}
	for _, p := range st.worthKeeping() {
		s.Cells = append(s.Cells, cell{place{p.Root, p.Path.General()}, st.memory[p].edit(f.export)})
	}
	for _, p := range slices.SortedFunc(maps.Keys(st.written), place.compare) {
		if !p.Root.local() && !p.Path.Has(access.VariableIndex) {
			s.Written = append(s.Written, p)
		}
	}
	return s
}

// export removes from an atom what has no meaning outside the function.
func (f *frame) export(a *atom) {
	a.Identity.To.Path, a.Identity.Owner = a.Identity.To.Path.General(), f.exportName(a.Identity.Owner)
	a.Identity.Index = f.exportName(a.Identity.Index)
}

func (f *frame) exportName(n access.Name) access.Name {
	if n.MentionsLocal(f.ID, func(access.Register) bool { return true }) {
		return access.Name{}
	}
	return n
}

// atoms yields what the function hands to its callers.
func (s *summary) atoms(yield func(atom) bool) {
	snapshots := slices.Clone(s.Exits)
	for _, c := range s.Callbacks {
		snapshots = append(snapshots, c.State)
	}
	for _, snap := range snapshots {
		atoms := slices.Concat(snap.Values...)
		for _, c := range snap.Cells {
			atoms = append(atoms, c.Value...)
		}
		for _, a := range atoms {
			if !yield(a) {
				return
			}
		}
	}
}

// size grows as more is learnt of a recursive function, and stops when all is.
func (s *summary) size() (n [5]int) {
	n[0], n[1], n[2] = len(s.Events), len(s.Effects), len(s.Callbacks)
	count := func(events eventSet) {
		for range events.all() {
			n[3]++
		}
	}
	for _, exit := range s.Exits {
		n[4]++
		count(exit.Events)
	}
	for _, c := range s.Callbacks {
		count(c.State.Events)
	}
	for a := range s.atoms {
		n[4]++
		count(a.Since)
	}
	return n
}
