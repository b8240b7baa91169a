package compact

import (
	"iter"

	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/layout"
)

// Pinned objects stay, as islands, and the others flow round them: each goes to
// the first place after its predecessor where it fits. That is never above its
// old place, so one serial pass in address order can still move them.
//
// From the first object whose new place cannot be committed, all stay as islands. They lie
// above every object that has been placed, so none of those need flow round them.
//
// The offset table assumes that a block's objects stay together. A block that
// an island breaks up is marked irregular, and its objects are listed in a map.

// irregular is no address, since an object is longer than a word.
const irregular = ^layout.Ref(0)

func (j *Job) runAroundPins() layout.Addr {
	a := j.Arena
	top, skipped := j.placeAroundPins()
	j.updateRoots()
	for object := range j.marked() {
		j.updateObject(object.Start)
		if to := j.forward(object.Start.Ref()).Addr(); to != object.Start {
			copy(a.Bytes(layout.SpanOf(to, object.Size())), a.Bytes(object))
		}
	}
	for _, s := range skipped {
		a.FillGaps(s)
	}
	if j.Indexed {
		a.Starts.Index(&a.Objects, layout.Span{Start: a.Bounds.Start, End: top})
	}
	return top
}

// placeAroundPins is placeObjects, and makes islands of the objects that stay.
func (j *Job) placeAroundPins() (top layout.Addr, skipped []layout.Span) {
	j.dense, j.strays = layout.Addr(layout.Guard).Ref(), map[layout.Ref]layout.Ref{}
	top, skipped, stayed := j.placeObjects()
	if len(stayed) > 0 {
		j.Arena.Islands.Replace(&j.Arena.Objects, append(stayed, j.Roots.Pinned...))
	}
	return top, skipped
}

// placeObjects returns the end of the objects that move, the stretches below it that none
// of them goes to, and the objects that stay although they are not pinned.
func (j *Job) placeObjects() (top layout.Addr, skipped []layout.Span, stayed []layout.Ref) {
	a := j.Arena
	top, skipped = j.To, []layout.Span{{Start: a.Bounds.Start, End: j.To}}
	var block []layout.Ref // the objects so far of the current block
	for object := range j.marked() {
		to := object.Start
		switch place := hop(a.Islands.Runs().From(top), top, object.Size()); {
		case a.Islands.Runs().Contains(to):
		case len(stayed) > 0 || a.Commit(layout.Span{Start: top, End: place.Add(object.Size())}) != nil:
			stayed = append(stayed, to.Ref())
		default:
			to = place
			if last := &skipped[len(skipped)-1]; last.End == top {
				last.End = to
			} else if to != top {
				skipped = append(skipped, layout.Span{Start: top, End: to})
			}
			top = to.Add(object.Size())
		}
		if len(block) > 0 && block[0].Addr()/bitmap.BlockSize != object.Start/bitmap.BlockSize {
			block = block[:0]
		}
		j.place(object.Start.Ref(), to.Ref(), block)
		block = append(block, object.Start.Ref())
	}
	return top, skipped, stayed
}

// hop returns the first address from at on where size bytes miss the islands.
func hop(ahead space.Runs, at layout.Addr, size layout.Size) layout.Addr {
	for ; len(ahead) > 0 && at.Add(size) > ahead[0].Start; ahead = ahead[1:] {
		at = ahead[0].End
	}
	return at
}

// place records that r goes to to. earlier are the objects before it in its block.
func (j *Job) place(r, to layout.Ref, earlier []layout.Ref) {
	entry := &j.offsets[r/64]
	switch {
	case len(earlier) == 0:
		*entry = 0
		*entry = to - slid(j.marks, j.offsets, r)
	case *entry == irregular:
		j.strays[r] = to
	case slid(j.marks, j.offsets, r) != to:
		for _, e := range earlier {
			j.strays[e] = slid(j.marks, j.offsets, e)
		}
		*entry, j.strays[r] = irregular, to
	}
}

// marked yields the marked objects. It has read each one's size before it
// yields it, so the object may then be moved.
func (j *Job) marked() iter.Seq[layout.Span] {
	return func(yield func(layout.Span) bool) {
		for _, s := range j.Spans {
			for at := j.marks.NextSet(s.Start, s.End); at < s.End; {
				object := j.Arena.Fetch(at)
				if !yield(object) {
					return
				}
				at = j.marks.NextSet(object.End, s.End)
			}
		}
	}
}
