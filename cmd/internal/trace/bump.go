package trace

import (
	"fmt"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/internal/manual"
	"github.com/heapkit/heapkit/layout"
)

// BumpNeed works out the footprint of t on an [alloc.Bump], without the time and
// memory that replaying it takes. If that is more than limit, the error is
// [alloc.ErrOutOfMemory] with the line where it runs out. Debug mode, and
// alignments of more than a page, can need more.
func (t *Trace) BumpNeed(limit layout.Size) (top layout.Size, err error) {
	type extent struct{ start, end layout.Size }
	blocks := make([]extent, t.Slots)
	for i, op := range t.Ops {
		b, size := &blocks[op.Slot], manual.ObjectSize(layout.Size(op.Size))
		switch {
		case op.Kind == Free:
			continue
		case op.Kind == AllocAligned:
			align := min(layout.Size(1)<<op.LogAlign, pageSize)
			b.start = (top+layout.ArrayHeader+align-1)&^(align-1) - layout.ArrayHeader
		case op.Kind == Alloc, b.start+size > b.end && b.end != top: // only the last block grows in place
			b.start = top
		}
		b.end = b.start + size
		if top = max(top, b.end); top > limit && err == nil {
			err = fmt.Errorf("line %d: %w", t.lines[i], alloc.ErrOutOfMemory)
		}
	}
	return top, err
}
