package engine

import (
	"iter"
	"math/bits"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/known"
)

// event is something that may end the life of an atom.
type event struct {
	Kind     eventKind
	Subject  access.Name // the mutator, or the container that grew
	At       site
	Chain    []string   // the calls that lead from At to the event
	Role     known.Role // of the last of those calls
	Guard    guard
	Key      access.Name // that Put, Delete or Truncate was given
	Contract contract    // that is presumed of a dynamic call

	// For a callback, whose events only a caller knows:
	Callback int
	Result   truth
	Handed   bool // it was given the mutator
}

type eventKind uint8

const (
	safepoint eventKind = iota
	presumed            // a dynamic call, which is a safepoint if its contract is broken
	grown               // a container may have moved all of its elements
	removed             // it has taken out the element at Key or, in a Vec, moved those from there on
	left                // Do has returned
	called              // a callback has returned

	// These three last only as long as a function that is called in them.
	entered // Do
	parked  // Blocking
	spawned // another goroutine
)

func isPresumed(e event) bool { return e.Kind == presumed }

func (e event) temporary() bool { return e.Kind >= entered }

// through returns e as it is seen from a call of the named function.
func (e event) through(call site, function string) event {
	if i := slices.Index(e.Chain, function); i >= 0 { // recursion
		e.Chain = e.Chain[i+1:]
	}
	e.At, e.Chain = call, append([]string{function}, e.Chain...)
	return e
}

func (e event) String() string { return e.At.Where + " (" + strings.Join(e.Chain, " → ") + ")" }

// eventSet is a set of indexes into the events of a function.
type eventSet [maxEvents / 64]uint64

const maxEvents = 256

func only(i int) (s eventSet) {
	s[i/64] = 1 << (i % 64)
	return s
}

func (s eventSet) empty() bool            { return s == eventSet{} }
func (s eventSet) covers(t eventSet) bool { return s.union(t) == s }

func (s eventSet) union(t eventSet) eventSet {
	for i := range s {
		s[i] |= t[i]
	}
	return s
}

func (s eventSet) minus(t eventSet) eventSet {
	for i := range s {
		s[i] &^= t[i]
	}
	return s
}

func (s eventSet) all() iter.Seq[int] {
	return func(yield func(int) bool) {
		for i, word := range s {
			for ; word != 0; word &= word - 1 {
				if !yield(64*i + bits.TrailingZeros64(word)) {
					return
				}
			}
		}
	}
}

// where returns the members of s, which indexes events, that pass a test.
func (s eventSet) where(events []event, test func(event) bool) (passed eventSet) {
	for i := range s.all() {
		if test(events[i]) {
			passed = passed.union(only(i))
		}
	}
	return passed
}

// intern returns the set that holds just e. In a function that has too many events, e
// shares the index of one of its kind, and a report may name that one's line.
func (f *frame) intern(e event) eventSet {
	if e.Kind > removed || len(f.Events) > maxEvents/2 {
		e.Guard, e.Key = guard{}, access.Name{}
	} else if !e.Guard.Operand.IsParameter() {
		e.Guard = f.guardHere()
	}
	alike := func(d event) bool {
		return d.Contract == e.Contract && d.Guard == e.Guard && d.Key == e.Key &&
			d.Kind == e.Kind && d.Role == e.Role && d.Subject == e.Subject && d.Callback == e.Callback && d.Result == e.Result
	}
	i := slices.IndexFunc(f.Events, func(d event) bool { return alike(d) && (d.At == e.At || len(f.Events) > maxEvents*3/4) })
	if i < 0 {
		i = len(f.Events)
		if i == maxEvents {
			return eventSet{}
		}
		f.Events = append(f.Events, e)
	}
	return only(i)
}

// happen makes an event of the current instruction happen.
func (f *frame) happen(st *state, kind eventKind, subject access.Name, cause string) eventSet {
	events := f.intern(event{Kind: kind, Subject: subject, At: f.here(nil), Chain: []string{cause}})
	f.fire(st, events)
	return events
}

// fire adds events to every atom that they concern.
func (f *frame) fire(st *state, events eventSet) {
	if events.empty() {
		return
	}
	for from := range st.since {
		if from != returnPaths {
			st.since[from] = st.since[from].union(events)
		}
	}
	if f.someOfKind(events, left) {
		f.drain(st, func(int) bool { return true })
	}
	st.edit(func(a *atom) { a.Since = a.Since.union(f.concerning(*a, events)) })
	if f.someOfKind(events, safepoint) || f.someOfKind(events, entered) {
		for p := range st.memory {
			if p.Path.Has(access.Held) {
				f.heldAtSafepoint[p.key()] = true
			}
		}
	}
}

// concerning returns those of events that invalidate a, or may once more is known.
func (f *frame) concerning(a atom, events eventSet) eventSet {
	symbolic := a.root().symbolic()
	if a.pinned() || !symbolic && a.root().Kind != heapRoot {
		return eventSet{}
	}
	return events.where(f.Events, func(e event) bool {
		switch e.Kind {
		case safepoint, presumed:
			return !a.bound() && !f.differentHeaps(a.Identity.Mutator, e.Subject)
		case grown: // most iterators have an owner only to pass it on to the elements
			fixed := a.class() != boxed || a.Identity.To.Path.Is(access.Table)
			return !e.Subject.IsZero() && !a.bound() && (symbolic || a.Identity.Owner == e.Subject && fixed)
		case removed:
			return !e.Subject.IsZero() && !a.bound() && (symbolic || e.removes(a))
		case left: // the current instruction is the call of Do, or of something that calls it
			return a.root().Site == f.site
		case entered:
			return symbolic && a.class() == reference
		case parked:
			return a.class() == mutator
		}
		return true
	})
}

// end forgets temporary events.
func (f *frame) end(st *state, events eventSet) {
	events = events.where(f.Events, event.temporary)
	if events.empty() {
		return
	}
	for from := range st.since {
		st.since[from] = st.since[from].minus(events)
	}
	st.edit(func(a *atom) { a.Since, a.Resting = a.Since.minus(events), a.Resting.minus(events) })
}

func (f *frame) someOfKind(events eventSet, kind eventKind) bool {
	return !events.where(f.Events, func(e event) bool { return e.Kind == kind }).empty()
}

// blame picks the event that best explains a mistake, or nil if there is none.
func (f *frame) blame(events eventSet) *event { return blame(f.Events, events) }

func blame(table []event, events eventSet) *event {
	for _, kind := range []eventKind{spawned, left, parked, safepoint, grown, removed, entered, called, presumed} {
		for i := range events.all() {
			if table[i].Kind == kind {
				return new(table[i])
			}
		}
	}
	return nil
}
