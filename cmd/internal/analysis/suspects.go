package analysis

import (
	"cmp"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// SuspectShare is the least part of the retained bytes that makes a holder a suspect.
const SuspectShare = 0.01

// FineShare is a share for Suspects that leaves next to nothing out.
const FineShare = SuspectShare / 100

// Suspect is a place where memory piles up. No object counts for two.
type Suspect struct {
	Holder string
	Kind   HolderKind
	// Family names the holder without what differs from one dump to the next.
	Family string
	walker.Tally
	// Soft and Final are the bytes that only soft references or finalizers hold.
	Soft, Final layout.Size
	// Pile is the object under which most of it lies, such as a collection.
	Pile      layout.Ref
	PileBytes layout.Size // what that retains
	// Classes are what it is made of, the most bytes first.
	Classes []walker.ClassTally
	// Remarks are sentences that its dialect adds.
	Remarks []string

	own []string // the classes that are the program's
}

// Suspects returns the holders of at least a share of the retained bytes, the largest
// first, and the totals of the heap.
func (h *Heap) Suspects(share float64) ([]Suspect, Totals) {
	a := h.Attribute(share, h.Model.Claim)
	members, sizes := map[HolderID][]HolderID{}, make([]layout.Size, len(a.holders))
	for id := range HolderID(len(a.holders)) {
		a.holders[id].leader = a.leader(id)
		sizes[a.holders[id].leader] += a.holders[id].bytes
	}
	var leaders []HolderID
	for id := HolderID(1); int(id) < len(a.holders); id++ {
		if leader := a.holders[id].leader; sizes[leader] >= a.floor {
			if members[leader] = append(members[leader], id); leader == id {
				leaders = append(leaders, id)
			}
		}
	}
	suspects, byLeader := make([]Suspect, len(leaders)), make([]*Suspect, len(a.holders))
	heaviest := heaviestChildren(a.tree, func(n heapgraph.Node) bool {
		return a.holders[a.owners[n]].leader == a.holders[a.owners[a.tree.Parents[n]]].leader
	})
	for i, id := range leaders {
		suspects[i], byLeader[id] = a.describe(members[id], heaviest), &suspects[i]
	}
	a.count(byLeader)
	h.Model.Remark(func(r layout.Ref) *Suspect { return byLeader[a.holders[a.owners[a.tree.Node(r)]].leader] })
	slices.SortStableFunc(suspects, func(a, b Suspect) int { return cmp.Compare(b.Bytes, a.Bytes) })
	return suspects, h.Totals(a.tree)
}

// describe names the holders that have been joined, and finds their pile.
func (a *Attribution) describe(members []HolderID, heaviest []heapgraph.Node) Suspect {
	slices.SortStableFunc(members, func(x, y HolderID) int { return cmp.Compare(a.holders[y].bytes, a.holders[x].bytes) })
	var sharers []HolderID
	var start *holder
	var total layout.Size
	for _, id := range members {
		h := &a.holders[id]
		if total += h.bytes; h.isSet() {
			sharers = append(sharers, h.sharers...)
		}
		if h.node != heapgraph.Top && (start == nil || start.name == "" && h.name != "") {
			start = h
		}
	}
	first := &a.holders[members[0]]
	s := Suspect{Kind: first.kind, Family: cmp.Or(a.holders[first.leader].likeness, first.family)}
	pile, size := start.node, start.bytes
	if len(sharers) > 0 {
		size = total
	}
	if value := a.tree.Node(a.Follow(a.tree.Refs[pile], "value")); (start.kind == KindThreadLocal || start.kind == KindClassValue) && a.tree.Parents[value] == pile {
		pile = value
	}
	if start.kind != KindFinalizer {
		pile = a.descend(a.tree, pile, heaviest, size)
	} else if waiting := a.tree.Largest(1, func(n heapgraph.Node) bool { return a.Held(a.tree.Refs[n]) == hprof.Final }); waiting != nil {
		pile, start.node = waiting[0], waiting[0]
	}
	s.Pile, s.PileBytes = a.tree.Refs[pile], a.tree.Retained[pile]
	if len(sharers) > 0 {
		s.Kind = KindShared
		s.Holder, s.Family = a.nameSharers(sharers)
	} else if s.Holder = a.nameFamily(members); first.sharers != nil {
		names, _ := a.nameSharers(first.sharers)
		s.Holder = first.name + ", held by " + names
		if len(first.sharers) == mostSharers {
			s.Holder += ", at least"
		}
	}
	if field := a.lastField(start.node, pile); field != "" && a.tree.Retained[pile] > total/2 {
		s.Holder += " (" + field + ")"
	}
	return s
}

// nameFamily names the largest of some holders, which come largest first, and counts
// the others that matter.
func (a *Attribution) nameFamily(members []HolderID) string {
	const mostNames = 3
	var total, named layout.Size
	for _, id := range members {
		total += a.holders[id].bytes
	}
	first := &a.holders[members[0]]
	var names []string
	for _, id := range members {
		h := &a.holders[id]
		if len(names) > 0 && dominates(named, total) && h.bytes < first.bytes/10 {
			break
		}
		named += h.bytes
		if h.whole != 0 && a.holders[h.whole].leader == h.leader { // a small field goes by the name of the whole
			continue
		}
		if len(names) == 0 || h.prefix != first.prefix {
			names = append(names, h.prefix+h.name)
		} else {
			names = append(names, h.name)
		}
		names = append(names, h.aliases...)
	}
	switch {
	case len(names) == 0:
		return first.name
	case first.kind == KindRoot && first.claims == 1:
		return strings.Replace(strings.Replace(first.name, " roots to ", " root to ", 1), "allocations", "an allocation", 1)
	case first.kind == KindRoot:
		return humanize.Comma(int64(first.claims)) + " " + first.name
	case first.kind == KindClass && len(names) > mostNames:
		return humanize.Comma(int64(len(names))) + " class objects"
	case len(names) > mostNames:
		return list(names, 1) + " like it"
	}
	return list(names, mostNames)
}

// nameSharers names some holders, and their families.
func (a *Attribution) nameSharers(sharers []HolderID) (holder, family string) {
	var names, families []string
	for _, id := range sharers {
		h := &a.holders[id]
		names, families = append(append(names, h.prefix+h.name), h.aliases...), append(families, h.family)
	}
	slices.Sort(names)
	slices.Sort(families)
	return list(slices.Compact(names), mostSharers), list(slices.Compact(families), mostSharers)
}

// lastField names the last of the program's fields on the way from start down to pile, or is "".
func (a *Attribution) lastField(start, pile heapgraph.Node) (field string) {
	for n := pile; n != start && field == ""; n = a.tree.Parents[n] {
		parent := a.tree.Refs[a.tree.Parents[n]]
		if !a.TraitsOf(parent).Program {
			continue
		}
		a.rules.Holds(parent, func(slot layout.Addr, to layout.Ref) {
			if from := (heapgraph.Step{Ref: parent, Slot: slot}); to == a.tree.Refs[n] && !strings.HasPrefix(a.Via(from), ".<") {
				field = a.DeclaredField(from)
			}
		})
	}
	return field
}
