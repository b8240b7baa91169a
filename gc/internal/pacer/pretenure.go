package pacer

import "github.com/heapkit/heapkit/layout"

// pretenuring decides, in a heap that has cycles, whether eden is worth its copying:
//
//  1. If most of eden survives, the next few edens' worth of objects are born old.
//  2. A sample of eden is then tried, whose pause is short. More of a sample survives than of
//     the whole, so it settles the question only if nearly all of it does.
//  3. Otherwise half of eden is tried, and that settles it.
//
// Each try that confirms it doubles the bytes that are allocated straight into the old space.
type pretenuring struct {
	stretch, left layout.Size // how much is to be born old this time, and how much more
	sampling      bool        // the next try is a sample
}

const (
	// Objects are born old if so many percent of eden survive, or of a sample.
	mostSurvive, nearlyAllSurvive = 66, 93
	// A stretch is from so many edens to so many.
	shortestStretch, longestStretch = 4, 128
	// A sample is sampledPart of eden. A try in which mutators used under usedPart of what they
	// took tells nothing.
	sampledPart, usedPart = 12, 4
)

// trial is what became of an eden.
type trial struct {
	eden, taken, born, survived layout.Size
	// cutShort says that new roots called for the collection. That counts as a sample, or a
	// program that roots every object would never get an answer.
	cutShort bool
}

// Pretenuring reports whether new objects are to be born old.
func (p *pretenuring) Pretenuring() bool { return p.left > 0 }

// Pretenured counts a chunk of the old space that a mutator has taken in place of eden.
func (p *pretenuring) Pretenured(n layout.Size) { p.left -= n }

// interval returns how much of eden may be allocated before the next minor collection.
func (p *pretenuring) interval(eden layout.Size) layout.Size {
	switch {
	case p.sampling:
		return min(eden/2, max(eden/sampledPart, leastSample))
	case p.stretch > 0:
		return eden / 2
	default:
		return eden
	}
}

func (p *pretenuring) judge(t trial) {
	enough, percent := t.eden/2, layout.Size(mostSurvive)
	if p.sampling || t.taken < enough && t.cutShort {
		enough, percent = min(enough, leastSample/2), nearlyAllSurvive
	}
	switch {
	case t.taken < enough: // the collection came early
	case 100*t.survived >= percent*t.born && t.born >= enough/usedPart:
		p.stretch = min(max(2*p.stretch, shortestStretch*t.eden), longestStretch*t.eden)
		p.left, p.sampling = p.stretch, true
	case p.sampling:
		p.sampling = false
	default:
		*p = pretenuring{}
	}
}
