package values

import (
	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
)

// pages reads the pages of a saved cache as one map.
func (h *Heap) pages(array layout.Ref) Value {
	refs := h.elements(array, int(h.heap.Object(array).Length))
	declared := h.heap.Klasses.Lookup(stored.CachePage)
	if declared == nil {
		return refs
	}
	page := h.study(&h.klasses[declared.ID])
	if page.encoded == nil || page.encoded.Kind != shape.Map {
		return refs
	}
	whole := Value{kind: generalMap, selfContained: true, members: func(yield func(key, value Value) bool) {
		for _, ref := range refs.members {
			entries := damage(stored.ErrDamaged)
			if ref.kind == reference && h.klassOf(ref.object) == page {
				entries = h.Object(ref.object)
			}
			if !entries.hasMembers() {
				yield(damage(stored.ErrDamaged), damage(stored.ErrDamaged))
				return
			}
			for key, value := range entries.members {
				if !yield(key, value) {
					return
				}
			}
		}
	}}
	if page.encoded.Parts[0].Kind == shape.String {
		whole.kind = textMap
	}
	return whole
}
