package space

import (
	"errors"
	"iter"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// On a host that charges for committed memory, the arena is committed as it is used:
//
//  1. A space commits each chunk, with its entries in the side tables, before it hands the
//     chunk out. So all below a space's top is committed, and so is every island. The one
//     exception is a heap that holds an image only to compact it, which skips the image's gaps.
//  2. A chunk that is refused is one that the space has no room for. An allocation then fails,
//     and an object that was to be copied or to slide there stays as an island.
//  3. Until the system commits memory again, only what is committed counts as room, so the
//     heap is paced like a smaller one.
//
// Nothing is decommitted before Close. On any other host all is committed from the start.

// commitSize is the unit in which the heap is committed. It is whole stripes, since workers
// read all of a stripe's bits.
const commitSize = 4 * StripeSize

// SideTable is a part of a mapping that describes the heap.
type SideTable struct {
	Mapping *vm.Mapping
	Start   layout.Addr
	// PerCard is how many of its bytes describe each card of the heap.
	PerCard layout.Addr
}

// commit includes one more entry, for the address at which s ends.
func (t SideTable) commit(s layout.Span) error {
	end := t.Start + (s.End/CardSize+1)*t.PerCard
	return t.Mapping.Commit(layout.Span{Start: t.Start + s.Start/CardSize*t.PerCard, End: min(end, layout.Addr(t.Mapping.Size()))})
}

type commits struct {
	gradual bool                    // or else the rest is unused
	runs    atomic.Pointer[Runs]    // what is committed; a change replaces the whole list
	refusal atomic.Pointer[refusal] // nil unless the last attempt failed

	mu         sync.Mutex // orders the attempts, and guards sideTables
	sideTables []SideTable
}

type refusal struct {
	start layout.Addr // of what was asked for
	err   error
}

// Attach commits side tables that share one mapping, now and as the heap grows.
func (a *Arena) Attach(tables ...SideTable) error {
	c, m := &a.commits, tables[0].Mapping
	if !c.gradual {
		return m.Commit(layout.SpanOf(0, m.Size()))
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, run := range *c.runs.Load() {
		if err := commitTables(tables, run); err != nil {
			return err
		}
	}
	c.sideTables = append(c.sideTables, tables...)
	return nil
}

func commitTables(tables []SideTable, s layout.Span) error {
	for _, t := range tables {
		if err := t.commit(s); err != nil {
			return err
		}
	}
	return nil
}

// commitFirst commits what an empty heap needs. That includes the tables' entries for Nil.
func (a *Arena) commitFirst() error {
	if a.commits.gradual = a.Host.Charges(); !a.commits.gradual {
		return a.Mapping.Commit(a.Bounds)
	}
	a.commits.runs.Store(new(Runs))
	return a.Commit(layout.SpanOf(a.Bounds.Start, layout.Alignment))
}

func commitUnits(s layout.Span) layout.Span {
	return layout.Span{Start: s.Start &^ (commitSize - 1), End: (s.End + commitSize - 1) &^ (commitSize - 1)}
}

// Commit makes s and its entries in the side tables usable. Any goroutine may call it.
func (a *Arena) Commit(s layout.Span) error {
	if !a.commits.gradual || s.End <= s.Start {
		return nil
	}
	return a.commitMissing(commitUnits(s))
}

func (a *Arena) commitMissing(units layout.Span) error {
	c := &a.commits
	c.mu.Lock()
	defer c.mu.Unlock()
	for gap := range c.runs.Load().Gaps(units) {
		if err := a.commitGap(gap); err != nil {
			c.refusal.Store(&refusal{gap.Start, err})
			return err
		}
		c.runs.Store(new(c.runs.Load().union(gap)))
		c.refusal.Store(nil)
	}
	return nil
}

func (a *Arena) commitGap(gap layout.Span) error {
	gap.End = min(gap.End, a.Bounds.End)
	heap := layout.Span{Start: max(gap.Start, a.Bounds.Start), End: gap.End}
	if err := a.Mapping.Commit(heap); err != nil {
		return err
	}
	// A worker reads the whole of the last stripe's bits, wherever in it the heap ends.
	gap.End = (gap.End + StripeSize - 1) &^ (StripeSize - 1)
	if err := commitTables(a.commits.sideTables, gap); err != nil {
		// The heap's part may be most of what the system had left.
		return errors.Join(err, a.Mapping.Decommit(heap))
	}
	return nil
}

// union returns new runs that hold s too, which overlaps none of them.
func (rs Runs) union(s layout.Span) (all Runs) {
	for _, run := range slices.Insert(slices.Clone(rs), len(rs)-len(rs.From(s.Start)), s) {
		all = all.With(run)
	}
	return all
}

// commitChunk commits a chunk that is about to be handed out, and what was hopped over to
// reach it. needed is the end of the chunk that is of use without the rest. If the whole is
// refused, it returns the part that is committed together with needed.
func (a *Arena) commitChunk(chunk, needed, hopped layout.Span) (layout.Span, bool) {
	switch {
	case !a.commits.gradual:
		return chunk, true
	case a.Commit(hopped) != nil:
		return layout.Span{}, false
	case a.Commit(chunk) == nil:
		return chunk, true
	case needed == chunk || a.Commit(needed) != nil:
		return layout.Span{}, false
	}
	return overlap(chunk, commitUnits(needed)), true
}

func overlap(a, b layout.Span) layout.Span {
	return layout.Span{Start: max(a.Start, b.Start), End: min(a.End, b.End)}
}

// Refusal returns the system's error if it refused the last commit, or else nil.
func (a *Arena) Refusal() error {
	if r := a.commits.refusal.Load(); r != nil {
		return r.err
	}
	return nil
}

// RetryCommit asks again for the first unit of what was last refused. Otherwise a heap that
// was refused one huge object might go on collecting within what it has, and never ask for more.
func (a *Arena) RetryCommit() {
	if r := a.commits.refusal.Load(); r != nil {
		_ = a.Commit(layout.SpanOf(r.start, commitSize)) // Refusal has the outcome
	}
}

// Committed yields the committed parts of s.
func (a *Arena) Committed(s layout.Span) iter.Seq[layout.Span] {
	return func(yield func(layout.Span) bool) {
		if s.End <= s.Start {
			return
		}
		if !a.commits.gradual {
			yield(s)
			return
		}
		for _, run := range a.commits.runs.Load().Within(s) {
			if !yield(overlap(run, s)) {
				return
			}
		}
	}
}

// CommittedParts splits each space whose objects lie on both sides of memory that is not
// committed, since readers of a space may touch any of it and its entries in the tables.
func (a *Arena) CommittedParts(spaces []walker.Space) []walker.Space {
	if !a.commits.gradual {
		return spaces
	}
	var parts []walker.Space
	for _, s := range spaces {
		if s.Size() == 0 {
			parts = append(parts, s)
		}
		for part := range a.Committed(s.Span) {
			parts = append(parts, walker.Space{Name: s.Name, Span: part, Capacity: part.Size()})
			s.Capacity -= part.Size()
		}
		if s.Size() > 0 {
			parts[len(parts)-1].Capacity += s.Capacity
		}
	}
	return parts
}

// Usable reports whether at lies in the heap and is committed.
func (a *Arena) Usable(at layout.Addr) bool {
	return a.Bounds.Contains(at) && (!a.commits.gradual || a.commits.runs.Load().Contains(at))
}

// withheld returns how much of s is no room, because the system is refusing to commit more.
func (a *Arena) withheld(s layout.Span) (size layout.Size) {
	if a.commits.refusal.Load() != nil {
		for gap := range a.commits.runs.Load().Gaps(s) {
			size += gap.Size()
		}
	}
	return size
}

// ClearBits is Clear for a span of which only parts may be committed.
func (a *Arena) ClearBits(b bitmap.Bitmap, s layout.Span) {
	for part := range a.Committed(s) {
		b.Clear(part)
	}
}
