package plan

import "github.com/heapkit/heapkit/gc/internal/space"

// NewSweep returns the collector that marks, then sweeps into a free list.
func NewSweep(a *space.Arena, c Config) (Plan, error) {
	p, err := newParts(a, c, true)
	return &sweeping{p}, err
}

type sweeping struct{ parts }

func (s *sweeping) Collect(p *Pause) {
	spans := Spans(s.Spaces())
	s.sweep(p, s.mark(p, spans))
	s.finish(p, spans)
}

// NewCompact returns the collector that marks, then slides.
func NewCompact(a *space.Arena, c Config) (Plan, error) {
	p, err := newParts(a, c, false)
	return &compacting{p}, err
}

type compacting struct{ parts }

func (c *compacting) Collect(p *Pause) { c.markCompact(p, Spans(c.Spaces())) }
