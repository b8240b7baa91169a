package gc

import (
	"github.com/heapkit/heapkit/gc/internal/plan"
	"github.com/heapkit/heapkit/layout"
)

// savedLive is the size of the snapshot that the heap last came from or went to. It stands for
// the live data until the plan's next marking.
type savedLive struct {
	size     layout.Size
	markings int // of the plan's, before it
}

func (h *Heap) noteLive(size layout.Size) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.saved = savedLive{size, h.plan.Usage().Markings}
}

// live is Stats.Live. It needs the heap's lock.
func (h *Heap) live(usage plan.Usage) layout.Size {
	if usage.Markings == h.saved.markings {
		return h.saved.size
	}
	return usage.Live
}
