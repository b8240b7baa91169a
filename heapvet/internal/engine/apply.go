package engine

import (
	"cmp"
	"slices"

	"github.com/heapkit/heapkit/heapvet/internal/access"
)

// application replays a summary at a call.
type application struct {
	*frame
	callee *summary
	c      invocation
	before *state // in which the callee's inputs are looked up

	events   []eventSet     // the caller's, for each of the callee's
	after    map[int]*state // for each of the callee's events that is a callback's return
	returned []value        // by each callback
}

func (f *frame) apply(st *state, s *summary, c invocation) (outcomes []outcome) {
	a := &application{frame: f, callee: s, c: c, before: st, after: map[int]*state{}, returned: make([]value, len(s.Callbacks))}
	for _, e := range s.Events {
		a.events = append(a.events, a.translateEvent(e))
	}
	for turn := range 2 {
		for i, cb := range s.Callbacks {
			if turn == 0 || a.inLoop(i) {
				a.runCallback(i, cb)
			}
		}
	}
	for _, e := range s.Effects {
		a.replay(e)
	}
	for _, exit := range s.Exits {
		o := outcome{state: a.reach(exit), result: exit.Result}
		for i, v := range exit.Values {
			o.results = o.results.join(a.values(v).as(access.MemberAt(i))...)
		}
		o.results = o.results.edit(func(r *atom) {
			if r.root().Kind == heapRoot && r.root().Site == f.site && s.Title != "" {
				r.From = f.result()
			}
		})
		outcomes = append(outcomes, o)
	}
	return outcomes
}

// seen returns one of the callee's events as the caller sees it.
func (a *application) seen(e event) event {
	if a.callee.Title != "" {
		return e.through(a.here(nil), a.callee.Title)
	}
	if !a.isHere(e.At) {
		e.At = a.here(nil)
	}
	return e
}

// rename returns one of the callee's names in the caller's terms.
func (a *application) rename(n access.Name) access.Name { return n.Substitute(a.callee.ID, a.c.names) }

func (a *application) translateEvent(e event) eventSet {
	if e.Kind == called {
		return eventSet{} // until the callback has been run
	}
	e.Subject, e.Guard.Operand, e.Key = a.rename(e.Subject), a.rename(e.Guard.Operand), a.rename(e.Key)
	if e.Guard.fails() || e.Kind == grown && !e.Subject.IsZero() && a.staysInPlace(e.Subject, e.Key, e.Role) {
		return eventSet{}
	}
	if e.Kind == grown && !e.Key.IsParameter() || e.Key.Size() > maxIndexName { // a recursive call would otherwise make a longer name each time
		e.Key = access.Name{}
	}
	return a.intern(a.seen(e))
}

func (a *application) translate(events eventSet) (ours eventSet) {
	for i := range events.all() {
		ours = ours.union(a.events[i])
	}
	return ours
}

func isCalled(e event) bool { return e.Kind == called }

// direct translates the events that the callee causes itself.
func (a *application) direct(events eventSet) eventSet {
	return a.translate(events.minus(events.where(a.callee.Events, isCalled)))
}

// inLoop reports whether callback i can follow itself or a later one.
func (a *application) inLoop(i int) bool {
	again := func(e event) bool { return e.Kind == called && e.Callback >= i }
	return !a.callee.Callbacks[i].State.Events.where(a.callee.Events, again).empty()
}

// reach returns the caller's state when the callee is at a snapshot.
func (a *application) reach(s snapshot) (st *state) {
	unexplained := s.Events
	for i := range s.Events.where(a.callee.Events, isCalled).all() {
		if n := a.callee.Events[i].Callback; a.after[i] != nil {
			from := a.after[i].clone()
			a.fire(from, a.direct(s.After[n]))
			st = st.join(from)
			unexplained = unexplained.minus(s.After[n]).minus(a.callee.Callbacks[n].State.Events)
		}
	}
	if st == nil || !a.direct(unexplained).empty() {
		from := a.before.clone()
		a.fire(from, a.direct(s.Events))
		st = st.join(from)
	}
	st.since[returnPaths] = st.since[returnPaths].union(a.translate(s.Returning))
	for _, p := range s.Written {
		a.store(st, a.address(p), nil)
	}
	for _, c := range s.Cells {
		a.add(st, a.address(c.Place), a.values(c.Value))
	}
	return st
}

func (a *application) runCallback(i int, cb callback) {
	st := a.reach(cb.State)
	c := invocation{closure: a.values(value{cb.Func}.renewed()), yields: cb.Yields}
	if to := cb.Func.Identity.To; to.Root.Kind == inputRoot && to.Path == indirection {
		c.target.value = a.c.operand(to.Root.Number)
	}
	for _, n := range cb.Names {
		c.names = append(c.names, a.rename(n))
	}
	for _, v := range cb.State.Values {
		c.args = append(c.args, a.values(v))
		c.handed = c.handed || slices.ContainsFunc(v, func(m atom) bool { return m.class() == mutator && m.Identity.At.IsZero() })
	}
	var outcomes []measured
	a.within(cb.Context, func() { outcomes = a.measure(st, c) })
	temporary := a.direct(cb.State.Events).where(a.Events, event.temporary)
	for _, o := range outcomes {
		a.end(o.state, temporary)
		// The callee has already allowed for the closures that it hands to its callback.
		o.events = o.events.where(a.Events, func(e event) bool {
			return !slices.ContainsFunc(a.callee.Events, func(d event) bool { return d.Kind == e.Kind && d.At == e.At && e.At != a.here(nil) })
		})
		a.returned[i] = a.returned[i].join(o.results...)
		for j, e := range a.callee.Events {
			if e.Kind == called && e.Callback == i && (e.Result == o.result || e.Result == unknown || o.result == unknown) {
				a.events[j], a.after[j] = a.events[j].union(o.events), a.after[j].join(o.state)
			}
		}
	}
}

// address returns the caller's addresses for one of the callee's places.
func (a *application) address(p place) value { return a.resolve(p, goPointer, eventSet{}) }

// resolve returns what the caller has for the callee's pointer to p, of the given class.
// The events happened while it lay in memory.
func (a *application) resolve(p place, c class, resting eventSet) (v value) {
	parts := p.Path.Segments()
	switch p.Root.Kind {
	case inputRoot:
		v = a.c.arg(p.Root.Number)
		if p.Root == ownClosure {
			v = a.c.closure
		}
		v, parts = v.part(parts[0]), parts[1:]
	case returnedRoot:
		v, parts = a.returned[p.Root.Number].part(parts[0]), parts[1:]
	case globalRoot:
		v = pointerTo(place{Root: p.Root})
	default:
		if p.Root.Site != 0 {
			p.Root.Site = a.site
		}
		return pointerTo(p)
	}
	for i, part := range parts {
		if i == len(parts)-1 && i > 0 {
			v = a.loadResting(v, c, resting)
		} else if i > 0 {
			v = a.load(a.before, v, leaf{class: goPointer})
		}
		v = v.offset(part)
	}
	return v
}

func (a *application) loadResting(addresses value, c class, resting eventSet) (v value) {
	for _, address := range addresses {
		loaded := a.load(a.before, value{address}, leaf{class: c})
		if to := address.Identity.To; !a.isScanned(to) && to.Root.Kind != unknownRoot && to.Root.Kind != heapRoot {
			loaded = loaded.edit(func(l *atom) {
				if events := a.concerning(*l, resting); l.root() == to.Root && l.Identity.To.Path.Within(to.Path.General()) {
					l.Resting = l.Resting.union(events) // it lies in our own caller's memory
				} else {
					l.Since = l.Since.union(events)
				}
			})
		}
		v = v.join(loaded...)
	}
	return v
}

// values translates the callee's atoms.
func (a *application) values(theirs value) (ours value) {
	for _, t := range theirs {
		since, id := a.translate(t.Since), t.Identity
		id.Owner, id.Index, id.Mutator = a.rename(id.Owner), a.rename(id.Index), a.rename(id.Mutator)
		if t.pinned() {
			id.Pin = place{Root: root{Kind: unknownRoot}}
			for _, pin := range a.address(t.Identity.Pin) {
				id.Pin = pin.Identity.To
			}
		}
		resolved := a.resolve(id.To, id.Class, a.translate(t.Resting))
		if !t.root().symbolic() || t.root().Kind == globalRoot && id.To.Path.Depth() == 0 {
			id.To = resolved[0].Identity.To
			t.Identity = id
			// What the callee's own events did stands, though their names may be lost.
			t.Since = a.concerning(t, since).union(a.direct(t.Since))
			ours = ours.join(t)
			continue
		}
		ours = ours.join(a.aged(resolved, since).edit(func(r *atom) {
			r.Identity.At = id.At.Then(r.Identity.At)
			if t.pinned() {
				r.Identity.Pin = id.Pin
			}
			if r.root().Site == a.site && t.From != (site{}) && t.root().Kind != returnedRoot { // it was read from memory that is not followed
				r.From = t.From
			}
			if t.Stored != (site{}) {
				r.Stored = t.Stored
			}
			if !a.isHere(r.Stored) && r.Stored != (site{}) { // a report can be made only in this package
				r.Stored = a.hereAs("what " + cmp.Or(a.callee.Title, "this call") + " keeps of " + a.inputText(t, r.Stored.Text))
			}
		})...)
	}
	return ours
}
