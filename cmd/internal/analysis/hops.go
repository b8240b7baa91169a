package analysis

// A path is made fit to read in two steps:
//
//  1. The steps through a collection's own arrays and nodes become one subscript.
//  2. A run of hops that repeats the same few classes becomes one hop.

import (
	"regexp"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
)

// AnyElement is the subscript of an element whose index or key is not shown.
const AnyElement = "[*]"

// Hop is a line of a path.
type Hop struct {
	Via  string // what leads here from the hop before; for the first, the root
	Ref  layout.Ref
	Link hprof.Strength
	// Times is how often a run that was folded takes Via, and otherwise 1.
	Times  int
	IsRoot bool
}

// String marks a hop that is weaker, or that stands for many.
func (hop Hop) String() string {
	text := Marked(hop.Via, hop.Link)
	if hop.Times > 1 {
		text += ", " + humanize.Comma(int64(hop.Times)) + " times"
	}
	return text
}

// Marked adds a strength to text, unless it is Strong.
func Marked(text string, s hprof.Strength) string {
	if s == hprof.Strong {
		return text
	}
	return text + " (" + s.String() + ")"
}

// Steps returns a hop for each step of p.
func (h *Heap) Steps(p Path) []Hop {
	hops := []Hop{{Via: DescribeRoot(p.Root), Ref: p.Steps[0].Ref, Times: 1, IsRoot: true}}
	for i, to := range p.Steps[1:] {
		hops = append(hops, Hop{h.FieldAt(p.Steps[i]), to.Ref, h.Link(p.Steps[i]), 1, false})
	}
	return hops
}

// Hops returns p as the program's source would follow it, with long lists folded.
func (h *Heap) Hops(p Path) []Hop {
	hops := []Hop{{Via: DescribeRoot(p.Root), Ref: p.Steps[0].Ref, Times: 1, IsRoot: true}}
	for start, i := 0, 1; i < len(p.Steps); i++ {
		if i == len(p.Steps)-1 || !h.Model.IsPart(p.Steps[i-1], p.Steps[i].Ref) {
			hops = append(hops, Hop{h.via(p.Steps[start:i], true), p.Steps[i].Ref, h.Link(p.Steps[i-1]), 1, false})
			start = i
		}
	}
	if statics := h.TraitsOf(hops[0].Ref).Statics; statics != "" && len(hops) > 1 && !strings.HasPrefix(hops[1].Via, ".<") {
		hops[1].Via = h.Traits.Static + statics + hops[1].Via
		hops = hops[1:]
		hops[0].IsRoot = true
	}
	return h.foldRuns(hops)
}

var subscripts = regexp.MustCompile(`\[\d+\]`)

// via names the way along steps, of which all but the first are parts. Without keys, it
// is the same for every element of a collection.
func (h *Heap) via(steps []heapgraph.Step, keys bool) (via string) {
	via = h.Model.Via(steps, keys)
	if !keys && strings.Contains(via, "[") {
		return subscripts.ReplaceAllString(via, AnyElement)
	}
	return via
}

// Via names the edge that leaves by a step's slot, as the program's source would.
func (h *Heap) Via(from heapgraph.Step) string { return h.via([]heapgraph.Step{from}, true) }

// Key returns the key of the map entry whose value the i-th step of p leads to, or "".
func (h *Heap) Key(p Path, i int) string {
	start := i
	for start > 0 && i+1 < len(p.Steps) && !h.Model.IsPart(p.Steps[i], p.Steps[i+1].Ref) && h.Model.IsPart(p.Steps[start-1], p.Steps[start].Ref) {
		start--
	}
	if start == i {
		return ""
	}
	return h.Model.Key(p.Steps[start : i+1])
}

func (h *Heap) foldRuns(hops []Hop) (folded []Hop) {
	const longestPeriod, leastTimes = 4, 4
	same := func(a, b Hop) bool { return a.Link == b.Link && h.Graph.Klass(a.Ref) == h.Graph.Klass(b.Ref) }
	for folded, hops = hops[:1:1], hops[1:]; len(hops) > 0; {
		hop, length := hops[0], 1
		for period := 1; period <= longestPeriod && length == 1; period++ {
			end := period
			for end < len(hops) && same(hops[end], hops[end-period]) {
				end++
			}
			last := folded[len(folded)-1] // a run starts from one of its own objects
			if times := end / period; times >= leastTimes && h.Graph.Klass(last.Ref) == h.Graph.Klass(hops[period-1].Ref) {
				length = times * period
				hop = Hop{commonVia(hops[:length], period), hops[length-1].Ref, hops[length-1].Link, times, false}
			}
		}
		folded, hops = append(folded, hop), hops[length:]
	}
	return folded
}

// commonVia names one period of a run. Where the periods differ, it gives the choices.
func commonVia(run []Hop, period int) (via string) {
	const mostChoices = 3
	for first := range period {
		var choices []string
		for i := first; i < len(run) && len(choices) <= mostChoices; i += period {
			if !slices.Contains(choices, run[i].Via) {
				choices = append(choices, run[i].Via)
			}
		}
		if len(choices) > mostChoices {
			choices[mostChoices] = "..."
		}
		if len(choices) == 1 {
			via += choices[0]
		} else {
			via += "(" + strings.Join(choices, "|") + ")"
		}
	}
	return via
}

// Expression writes p on one line, as in Shop.CARTS["ann"].items[3]. It leaves out the
// middle of a long one.
func (h *Heap) Expression(p Path) string {
	const atEachEnd = 3
	hops := h.Hops(p)
	parts := []string{h.Model.RootName(p.Root)}
	if static, ok := strings.CutPrefix(hops[0].Via, h.Traits.Static); ok && hops[0].Ref != p.Root.Ref {
		parts[0] = static
	}
	for _, hop := range hops[1:] {
		if parts = append(parts, hop.Via); hop.Times > 1 {
			parts = append(parts, elision)
		}
	}
	if len(parts) > 2*atEachEnd+1 {
		parts = slices.Replace(parts, atEachEnd, len(parts)-atEachEnd, elision)
	}
	return strings.Join(slices.CompactFunc(parts, func(a, b string) bool { return a == elision && b == elision }), "")
}

const elision = "…"

// Holder returns the Expression of the path to r, or "" if there is none. Over many
// calls, its time does not grow with the length of the paths.
func (h *Heap) Holder(r layout.Ref) string {
	const near = 32 // steps
	if !h.find(r) {
		return ""
	}
	var trail []layout.Ref // from r back to a root, or to an object whose start is known
	start := layout.Nil
	for at := r; at != layout.Nil && start == layout.Nil; at, _ = h.paths.Via(at) {
		trail, start = append(trail, at), h.paths.starts[at]
	}
	if start == layout.Nil && len(trail) <= 2*near {
		p, _ := h.PathTo(r)
		return h.Expression(p)
	}
	if start == layout.Nil {
		start = trail[len(trail)-near]
	}
	for i := len(trail) - 1 - 2*near; i >= 0; i -= near {
		h.paths.starts[trail[i]] = start
	}
	p, _ := h.PathTo(start)
	holder, slot := h.paths.Via(r)
	return strings.TrimSuffix(h.Expression(p), elision) + elision + h.Via(heapgraph.Step{Ref: holder, Slot: slot})
}
