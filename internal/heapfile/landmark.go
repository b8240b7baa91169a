package heapfile

import (
	"fmt"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Landmark says that the object or filler at Start covers At, which is a
// multiple of [FrameSize]. With it, a walk can begin in the middle of a space.
type Landmark struct{ At, Start layout.Addr }

func countLandmarks(spaces []walker.Space) (n int) {
	for _, s := range spaces {
		for range boundaries(s.Span) {
			n++
		}
	}
	return n
}

func (f *File) readLandmarks(d *decoder) {
	refs := d.words(countLandmarks(f.Spaces))
	if d.err != nil {
		return
	}
	f.Landmarks = make([]Landmark, 0, len(refs))
	for _, s := range f.Spaces {
		lowest := s.Start
		for at := range boundaries(s.Span) {
			start := layout.Ref(refs[len(f.Landmarks)]).Addr()
			if start < lowest || start > at {
				d.fail(fmt.Errorf("nothing at %v can cover %v", start, at))
			}
			f.Landmarks, lowest = append(f.Landmarks, Landmark{at, start}), start
		}
	}
}

// CheckLandmarks walks h, the file's image, to see that every landmark is true.
// Opening shows only that each lies in order in its space.
func (f *File) CheckLandmarks(h *walker.Heap) error {
	rest := f.Landmarks
	for o, err := range walker.Walk(h) {
		if err != nil {
			return err
		}
		for ; len(rest) > 0 && o.Span().Contains(rest[0].At); rest = rest[1:] {
			if rest[0].Start != o.Addr {
				return damaged("the landmark of %v is %v and should be %v", rest[0].At, rest[0].Start, o.Addr)
			}
		}
	}
	return nil
}
