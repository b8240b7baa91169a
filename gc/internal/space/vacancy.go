package space

import (
	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/layout"
)

// vacancy tells a Capture where the holes are, so that it need not copy them. It may overlook a
// hole, and must never take an object for one. So a space that has holes keeps three rules:
//
//  1. It calls occupy with each chunk that it hands out from below its top.
//  2. It calls beginVacancy when a sweep begins, and vacateUnmarked as that goes on.
//  3. It calls forgetVacancy when objects have slid.
type vacancy struct {
	// bits are set for the words of the holes. They mean nothing from swept on.
	bits bitmap.Bitmap
	// From swept up to end, the holes are what marks does not have.
	marks      bitmap.Bitmap
	swept, end layout.Addr
}

// beginVacancy says that whatever marks does not have below end is a hole. The bits of marks must
// stay as they are until they have been passed to vacateUnmarked, and no chunk come from there.
func (a *Arena) beginVacancy(marks bitmap.Bitmap, end layout.Addr) {
	a.vacancy.marks, a.vacancy.swept, a.vacancy.end = marks, a.Bounds.Start, end
}

// vacateUnmarked takes note of the holes up to end, which is the sweep's or that of a block. It
// writes only what changes, so the bits of a dense heap take no memory.
func (a *Arena) vacateUnmarked(end layout.Addr) {
	v := &a.vacancy
	s := layout.Span{Start: v.swept, End: end}
	marks := v.marks.Blocks(s)
	for i, bits := 0, v.bits.Blocks(s); i < len(bits); i++ {
		if bits[i] != ^marks[i] {
			bits[i] = ^marks[i]
		}
	}
	v.swept = end
}

// vacate says that s has become a hole, while no sweep is in progress.
func (a *Arena) vacate(s layout.Span) {
	v := &a.vacancy
	if s.Size() == 0 {
		return
	}
	if known := max(v.end, a.Bounds.Start); known < s.Start {
		for stale := range v.bits.Runs(layout.Span{Start: known, End: s.Start}) {
			v.bits.Erase(stale)
		}
	}
	v.bits.Fill(s)
	v.end = max(v.end, s.End)
	v.swept = v.end
}

// occupy says that s may hold objects from now on.
func (a *Arena) occupy(s layout.Span) {
	if s.End = min(s.End, a.vacancy.swept); s.Start < s.End {
		a.vacancy.bits.Erase(s)
	}
}

// forgetVacancy says that there is no hole.
func (a *Arena) forgetVacancy() {
	if a.vacancy.end > 0 {
		releaseTable(a, a.vacancy.bits)
	}
	a.vacancy = vacancy{bits: a.vacancy.bits}
}

// occupied returns the bits of the words of a block that may hold objects. On a copy of a vacancy
// that was made in a pause, it has all that was live then for as long as none of that is freed.
func (v *vacancy) occupied(block layout.Addr) uint64 {
	if block >= v.end {
		return ^uint64(0)
	}
	beyond := ^uint64(0) << ((v.end - block) / layout.Alignment)
	if block < v.swept {
		return ^v.bits[block/bitmap.BlockSize] | beyond
	}
	return v.marks[block/bitmap.BlockSize] | beyond
}
