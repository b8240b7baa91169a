package gc

import (
	"unsafe"

	"github.com/heapkit/heapkit/internal/gclink"
)

func init() {
	var h *Heap
	gclink.Publish(gclink.Link[Heap, Mutator]{
		Debug:  unsafe.Offsetof(h.options) + unsafe.Offsetof(h.options.Debug),
		Pauses: unsafe.Offsetof(h.pauses),
		Fail:   (*Mutator).fail,
		End: func(h *Heap, err error) {
			h.ended.CompareAndSwap(nil, &err)
			h.raise(flagEnded)
		},
	})
}
