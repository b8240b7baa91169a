package plan

import (
	"math"
	"slices"

	"github.com/heapkit/heapkit/gc/internal/compact"
	"github.com/heapkit/heapkit/gc/internal/mark"
	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/roots"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/internal/clock"
	"github.com/heapkit/heapkit/layout"
)

// tracer has the steps of a collection of the whole heap in one pause. They take the
// spans that hold the objects, in address order.
type tracer struct {
	Config
	arena  *space.Arena
	marker *mark.Marker
}

func newTracer(a *space.Arena, c Config) *tracer {
	return &tracer{Config: c, arena: a, marker: mark.New(a, c.MarkLimits)}
}

// marking is what a marking found.
type marking struct {
	pacer.Marking
	marked layout.Size // what is live, and what awaits its finalizer
}

// adopted stands for the marking of a snapshot, all of which is taken to be live.
func adopted(image Image) pacer.Marking { return pacer.Marking{Live: image.Size()} }

// allRoots replaces the pause's recent roots with all of them. It starts afresh each time,
// since an earlier part of the pause may have doomed a finalizer.
func (t *tracer) allRoots(p *Pause) {
	p.Roots.Slots, p.Roots.Finalizable = p.Roots.Slots[:p.Local], p.Roots.Finalizable[:0]
	t.Roots.GatherAll(&p.Roots)
	p.AllRoots = true
}

// resolve pins the objects in spans that ambiguous roots hit. If objects may
// hold ambiguous words too, it returns a finder for those, to be closed.
func (t *tracer) resolve(p *Pause, spans []layout.Span) *mark.Finder {
	hits := func(word layout.Addr) bool {
		return slices.ContainsFunc(spans, func(s layout.Span) bool { return s.Contains(word) })
	}
	if !t.Ambiguous && !slices.ContainsFunc(p.Roots.Words, hits) {
		return nil
	}
	finder := mark.NewFinder(t.arena, spans, t.Interior)
	for _, word := range p.Roots.Words {
		if r := finder.Find(word); r != layout.Nil {
			p.Roots.Pinned = append(p.Roots.Pinned, r)
		}
	}
	p.End("ambiguous words")
	return finder
}

// mark marks the whole heap, clears the weak slots of the dead, and queues their finalizers.
func (t *tracer) mark(p *Pause, spans []layout.Span) marking {
	m := t.marker
	p.Kind = Full
	p.thaw()
	t.allRoots(p)
	finder := t.resolve(p, spans)
	defer finder.Close()
	m.SetTeam(t.Team)
	m.Begin()
	m.GreyRoots(&p.Roots, finder)
	m.Drain(nil)
	m.ClearWeak(nil)
	found := pacer.Marking{Live: m.Marked(), Roots: p.Roots.Len()}

	t.Roots.StartScan(roots.Finalizable)
	t.Roots.ScanFinalizable(math.MaxInt, m.Live, m.Grey)
	m.Drain(nil)
	m.ClearWeak(nil)
	t.Roots.QueueDoomed()
	defer p.End("mark")
	return marking{found, m.Finish(&p.Roots)}
}

// probe reports whether a full collection would fit in the pause target. It marks no
// more than would, and changes nothing.
func (t *tracer) probe(p *Pause, spans []layout.Span) bool {
	p.probed = true
	m, rootCount := t.marker, t.Roots.Len()+p.Local
	tooMuch := func() bool {
		return !t.Target.StillFits(pacer.Marking{Live: m.Marked(), Roots: rootCount}, clock.Since(p.Lap))
	}
	if !t.Target.Fits(pacer.Marking{Roots: rootCount}) {
		return false
	}
	t.allRoots(p)
	t.resolve(p, spans).Close()
	m.SetTeam(work.Team{Size: 1})
	m.Begin()
	m.GreyRoots(&p.Roots, nil)
	for _, slot := range p.Roots.Finalizable {
		m.Grey(*slot)
	}
	m.Drain(tooMuch)
	fits := !tooMuch()
	t.clearMarks(spans)
	p.End("probe")
	return fits
}

// compact slides the marked objects together, from the address to on, and returns their end.
func (t *tracer) compact(p *Pause, spans []layout.Span, to layout.Addr, indexed bool) layout.Addr {
	job := compact.Job{
		Arena: t.arena, Roots: &p.Roots, Stripes: t.marker.Stripes, Spans: spans,
		To: to, Indexed: indexed, Team: t.Team,
	}
	defer p.End("compact")
	return job.Run()
}

func (t *tracer) clearMarks(spans []layout.Span) {
	for _, s := range spans {
		t.arena.ClearBits(t.arena.Marks, s)
	}
}

// trimmer is a space that can give back its free pages.
type trimmer interface{ Trim(space.Keep) }

// finish ends a full collection. It plans the next one, gives back the pages that will
// not be needed before then, and clears the marks.
func (t *tracer) finish(p *Pause, spans []layout.Span, found pacer.Marking, pace *pacer.Pacer, spaces ...trimmer) {
	if pace.Collected(found); p.Shrink {
		t.arena.Shrinking()
	}
	for _, s := range spaces {
		s.Trim(pace.Keep(p.Shrink))
	}
	if t.clearMarks(spans); p.Shrink {
		t.arena.ReleaseScratch()
	}
	p.End("release")
}
