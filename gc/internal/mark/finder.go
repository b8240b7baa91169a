package mark

import (
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/layout"
)

// Finder resolves ambiguous words. A word counts only if it lies within a
// space and is the aligned address at which a real object starts, or, with
// interior pointers, any address inside one.
type Finder struct {
	arena    *space.Arena
	spans    []layout.Span
	interior bool
}

// NewFinder walks the spans to learn where their objects start.
func NewFinder(a *space.Arena, spans []layout.Span, interior bool) *Finder {
	for _, s := range spans {
		for object := range a.In(s) {
			a.Heads.Add(object.Start.Ref())
		}
	}
	return &Finder{a, spans, interior}
}

// Find returns the object that word points to, or Nil.
func (f *Finder) Find(word layout.Addr) layout.Ref {
	for _, s := range f.spans {
		switch {
		case !s.Contains(word):
		case f.interior:
			s.End = word&^(layout.Alignment-1) + layout.Alignment
			if start, ok := f.arena.Heads.Last(s); ok && f.arena.Fetch(start).Contains(word) {
				return start.Ref()
			}
		case word%layout.Alignment == 0 && f.arena.Heads.Has(word.Ref()):
			return word.Ref()
		}
	}
	return layout.Nil
}

// Close clears the bitmap that the finder used. A nil Finder has none.
func (f *Finder) Close() {
	if f == nil {
		return
	}
	for _, s := range f.spans {
		f.arena.Heads.Clear(s)
	}
}
