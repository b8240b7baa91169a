package analysis

// What no holder has claimed lies under several. Each such object gets the set of
// families that reach it (spread.go), and counts for that set.

import (
	"cmp"
	"slices"

	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
)

// A set of mostSharers families stands for that many or more.
const mostSharers = 4

// share gives an owner to every node that has none, as far as they matter.
func (a *attribution) share() {
	t := a.tree
	shared, size := heapgraph.NewBitset(int(t.Len())), layout.Size(0)
	var tops []heapgraph.Node // of the shared subtrees
	for n := heapgraph.Top + 1; n < t.Len(); n++ {
		if a.isLoose(n) {
			tops, size = append(tops, n), size+t.Retained[n]
		} else if a.isFree(n) {
			a.owners[n] = a.owners[t.Parents[n]]
		}
		if a.owners[n] == 0 {
			shared.Add(uint32(n))
		}
	}
	if size >= a.floor {
		a.spread(shared)
	}
	a.settle(tops)
	for n := heapgraph.Top + 1; n < t.Len(); n++ {
		if parent := t.Parents[n]; shared.Has(uint32(n)) && !a.open.Has(uint32(parent)) {
			a.owners[n] = a.owners[parent]
		}
	}
}

// sets makes one holder for each set of families. A set of one is the first of
// that family to have come by.
type sets struct {
	*attribution
	unions    map[[2]holderID]holderID
	byMembers map[[mostSharers]holderID]holderID
}

func (s *sets) members(id holderID) []holderID {
	if sharers := s.holders[id].sharers; sharers != nil {
		return sharers
	}
	return []holderID{id}
}

func (s *sets) union(x, y holderID) holderID {
	switch {
	case x == y || y == 0 || len(s.holders[x].sharers) == mostSharers:
		return x
	case x == 0:
		return y
	}
	if id, ok := s.unions[[...]holderID{x, y}]; ok {
		return id
	}
	family := func(id holderID) holderID { return s.holders[id].leader }
	members := slices.Concat(s.members(x), s.members(y))
	slices.SortStableFunc(members, func(a, b holderID) int { return cmp.Compare(family(a), family(b)) })
	members = slices.CompactFunc(members, func(a, b holderID) bool { return family(a) == family(b) })
	members = members[:min(len(members), mostSharers)]
	var key [mostSharers]holderID
	for i, member := range members {
		key[i] = family(member)
	}
	id, ok := s.byMembers[key]
	if len(members) == len(s.members(x)) {
		id, ok = x, true
	}
	if !ok {
		id = holderID(len(s.holders))
		s.byMembers[key] = id
		s.holders = append(s.holders, holder{kind: KindShared, leader: id, sharers: members})
	}
	s.unions[[...]holderID{x, y}] = id
	return id
}

// settle claims the shared subtrees. One whose set is too small or too wide to be worth
// naming goes to the holder above it, or else to the others of its class. A class object
// takes only small sets, since its name would not say which statics to look at.
func (a *attribution) settle(tops []heapgraph.Node) {
	t := a.tree
	sizes := make([]layout.Size, len(a.holders))
	for _, n := range tops {
		sizes[a.owners[n]] += t.Retained[n]
	}
	byKlass := make([]holderID, len(a.Klasses.All())+1)
	for _, n := range tops {
		set, parent := a.owners[n], t.Parents[n]
		sharers := a.holders[set].sharers
		switch {
		case set != 0 && sharers == nil:
			a.claimPart(n, set, 0) // it is no place to start from
		case set != 0 && len(sharers) < mostSharers && sizes[set] >= a.floor:
			a.claim(n, set)
		case parent != heapgraph.Top && (sizes[set] < a.floor || a.holders[a.owners[parent]].kind != KindClass):
			a.owners[n] = a.owners[parent]
		default:
			k := a.graph.Klass(t.Refs[n])
			if byKlass[k.ID] == 0 {
				name := "shared " + ClassName(k.Name) + " objects"
				byKlass[k.ID] = a.holder(KindShared, stableNames(name)[2], name)
			}
			if a.claim(n, byKlass[k.ID]); a.holders[byKlass[k.ID]].node == n {
				a.holders[byKlass[k.ID]].sharers = sharers
			}
		}
	}
}
