package report

import (
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
)

// These bound the page's first two parts.
const (
	pageSuspects = 12
	pageHops     = 24
	pageChains   = 2500 // of at most 55 bytes
	pageSiblings = 50
)

// pageSuspect has places in pageData.Names for its texts.
type pageSuspect struct {
	Holder  int         `json:"holder"`
	Bytes   layout.Size `json:"bytes"`
	Objects int64       `json:"objects"`
	Soft    layout.Size `json:"soft"`
	Final   layout.Size `json:"final"`
	// Classes holds each one's name, objects and bytes.
	Classes [][3]int64 `json:"classes"`
	// Path holds each hop's field, object and address.
	Path [][3]int64 `json:"path"`
}

func (d *pageData) setSuspects(h *analysis.Heap) {
	suspects, totals := h.Suspects(analysis.SuspectShare)
	d.Suspects, d.LeftOut = []pageSuspect{}, []string{}
	smaller := totals.Retained().Bytes
	for _, s := range suspects[:min(len(suspects), pageSuspects)] {
		shown := pageSuspect{Holder: d.name(s.Holder), Bytes: s.Bytes, Objects: s.Count, Soft: s.Soft, Final: s.Final}
		for _, class := range s.MainClasses() {
			shown.Classes = append(shown.Classes, [...]int64{int64(d.name(class.Name)), class.Count, int64(class.Bytes)})
		}
		path, _ := h.PathTo(s.Pile)
		hops := h.Hops(path)
		if extra := len(hops) - pageHops; extra > 0 {
			hops = append(hops[:pageHops/2], hops[pageHops/2+extra:]...)
			hops[pageHops/2].Via, hops[pageHops/2].Times = fmt.Sprintf("(%d steps)", extra+1), 1
		}
		for _, hop := range hops {
			shown.Path = append(shown.Path, [...]int64{int64(d.name(hop.String())), int64(d.name(h.Describe(hop.Ref))), int64(hop.Ref.Addr())})
		}
		d.Suspects, smaller = append(d.Suspects, shown), smaller-s.Bytes
	}
	if smaller > 0 {
		d.LeftOut = append(d.LeftOut, humanize.IBytes(uint64(smaller))+" with smaller holders")
	}
	d.LeftOut = append(d.LeftOut, h.Unretained(totals)...)
}

// setDominators takes the chains that retain most, but only so many under any one.
func (d *pageData) setDominators(h *analysis.Heap) {
	t := h.Tree()
	rows, _ := h.Chains(16 * pageChains)
	place, children := map[heapgraph.Node]int64{heapgraph.Top: -1}, map[heapgraph.Node]int{}
	d.Dominators = [][6]int64{}
	for _, row := range rows {
		parent, ok := place[row.Above]
		if children[row.Above]++; !ok || children[row.Above] > pageSiblings || len(d.Dominators) == pageChains {
			continue
		}
		place[row.Head] = int64(len(d.Dominators))
		r := t.Refs[row.Node]
		d.Dominators = append(d.Dominators, [...]int64{
			parent, int64(d.name(analysis.Marked(h.Describe(r), h.Held(r)))), int64(d.name(h.Holder(r))),
			int64(r.Addr()), int64(t.Retained[row.Head]), int64(row.Folded + 1),
		})
	}
}
