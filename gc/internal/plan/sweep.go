package plan

import (
	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Sweep is the collector that marks, then sweeps into a free list.
var Sweep = Collector{Capabilities{FreeList: true, ConservativeObjects: true}, newMarkSweep}

type markSweep struct {
	*space.Swept
	tracer *tracer
	pacer  *pacer.Pacer
}

func newMarkSweep(a *space.Arena, c Config) (Plan, error) {
	s, err := space.NewSwept(a, c.FreeList)
	if err != nil {
		return nil, err
	}
	return &markSweep{s, newTracer(a, c), c.pacerFor(a, s, a.Bounds.Size())}, nil
}

func (s *markSweep) Collect(p *Pause) {
	spans := Spans(s.Spaces())
	found := s.tracer.mark(p, spans)
	s.Sweep(found.marked)
	p.End("sweep")
	s.tracer.finish(p, spans, found.Marking, s.pacer, s.Swept)
}

func (s *markSweep) Advise(extra layout.Size) pacer.Advice {
	return s.pacer.AdviseFull(extra)
}

func (s *markSweep) Adopt(image Image) bool {
	s.Packed(image.End, image.Size())
	s.pacer.Collected(adopted(image))
	return true
}

func (s *markSweep) Hooks() Hooks           { return Hooks{} }
func (s *markSweep) Spaces() []walker.Space { return oneSpace(s.tracer.arena, s.Taken()) }
func (s *markSweep) Usage() Usage           { return usageOf(s.pacer) }
