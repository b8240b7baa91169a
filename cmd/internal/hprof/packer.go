package hprof

// A dump lists a class's fields but not their offsets. They are found as
// HotSpot finds them:
//
//  1. Start from the superclass's layout, with the holes that it has left.
//  2. Take the primitive fields from largest to smallest, then the references.
//  3. Put each in the smallest hole in which it is aligned, or else at the end.

import (
	"cmp"
	"slices"

	"github.com/heapkit/heapkit/layout"
)

// packer assigns offsets to fields.
type packer struct {
	end   layout.Size
	holes []layout.Span
}

func (p *packer) clone() packer { return packer{p.end, slices.Clone(p.holes)} }

// pack sets the offset of each field.
func (p *packer) pack(fields []layout.Field, sizes Sizes) {
	order := make([]*layout.Field, len(fields))
	for i := range fields {
		order[i] = &fields[i]
	}
	rank := func(f *layout.Field) layout.Size {
		if f.Type >= layout.Reference {
			return 0
		}
		return f.Type.Size()
	}
	slices.SortStableFunc(order, func(a, b *layout.Field) int { return cmp.Compare(rank(b), rank(a)) })
	for _, f := range order {
		f.Offset = p.place(sizes.width(f.Type))
	}
}

func (p *packer) place(size layout.Size) layout.Size {
	slot := func(from layout.Addr) layout.Span {
		return layout.SpanOf(from.Add(size-1)&^layout.Addr(size-1), size)
	}
	best := -1
	for i, hole := range p.holes {
		if slot(hole.Start).End <= hole.End && (best < 0 || hole.Size() < p.holes[best].Size()) {
			best = i
		}
	}
	var room layout.Span
	if best >= 0 {
		room = p.holes[best]
		p.holes = slices.Delete(p.holes, best, best+1)
	} else {
		room = layout.Span{Start: layout.Addr(p.end), End: slot(layout.Addr(p.end)).End}
		p.end = layout.Size(room.End)
	}
	taken := slot(room.Start)
	for _, rest := range [...]layout.Span{{Start: room.Start, End: taken.Start}, {Start: taken.End, End: room.End}} {
		if rest.Size() > 0 {
			p.holes = append(p.holes, rest)
		}
	}
	return layout.Size(taken.Start)
}
