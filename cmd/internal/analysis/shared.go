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
func (a *Attribution) share() {
	t := a.tree
	shared, size := heapgraph.NewBitset(int(t.Len())), layout.Size(0)
	var tops []heapgraph.Node // of the shared subtrees
	for n := heapgraph.Top + 1; n < t.Len(); n++ {
		if a.IsLoose(n) {
			tops, size = append(tops, n), size+t.Retained[n]
		} else if a.IsFree(n) {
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
	*Attribution
	unions    map[[2]HolderID]HolderID
	byMembers map[[mostSharers]HolderID]HolderID
}

func (s *sets) members(id HolderID) []HolderID {
	if sharers := s.holders[id].sharers; sharers != nil {
		return sharers
	}
	return []HolderID{id}
}

func (s *sets) union(x, y HolderID) HolderID {
	switch {
	case x == y || y == 0 || len(s.holders[x].sharers) == mostSharers:
		return x
	case x == 0:
		return y
	}
	if id, ok := s.unions[[...]HolderID{x, y}]; ok {
		return id
	}
	family := func(id HolderID) HolderID { return s.holders[id].leader }
	members := slices.Concat(s.members(x), s.members(y))
	slices.SortStableFunc(members, func(a, b HolderID) int { return cmp.Compare(family(a), family(b)) })
	members = slices.CompactFunc(members, func(a, b HolderID) bool { return family(a) == family(b) })
	members = members[:min(len(members), mostSharers)]
	var key [mostSharers]HolderID
	for i, member := range members {
		key[i] = family(member)
	}
	id, ok := s.byMembers[key]
	if len(members) == len(s.members(x)) {
		id, ok = x, true
	}
	if !ok {
		id = HolderID(len(s.holders))
		s.byMembers[key] = id
		s.holders = append(s.holders, holder{kind: KindShared, leader: id, sharers: members})
	}
	s.unions[[...]HolderID{x, y}] = id
	return id
}

// settle claims the shared subtrees. One whose set is too small or too wide to be worth
// naming goes to the holder above it, or else to the others of its class. A class object
// takes only small sets, since its name would not say which statics to look at.
func (a *Attribution) settle(tops []heapgraph.Node) {
	t := a.tree
	sizes := make([]layout.Size, len(a.holders))
	for _, n := range tops {
		sizes[a.owners[n]] += t.Retained[n]
	}
	byKlass := make([]HolderID, len(a.Klasses.All())+1)
	for _, n := range tops {
		set, parent := a.owners[n], t.Parents[n]
		sharers := a.holders[set].sharers
		switch {
		case set != 0 && sharers == nil:
			a.ClaimPart(n, set, 0) // it is no place to start from
		case set != 0 && len(sharers) < mostSharers && sizes[set] >= a.floor:
			a.Claim(n, set)
		case parent != heapgraph.Top && (sizes[set] < a.floor || a.holders[a.owners[parent]].kind != KindClass):
			a.owners[n] = a.owners[parent]
		default:
			k := a.Graph.Klass(t.Refs[n])
			if byKlass[k.ID] == 0 {
				name := "shared " + a.Dialect.ClassName(k.Name) + " objects"
				byKlass[k.ID] = a.Holder(KindShared, stableNames(name)[2], name)
			}
			if a.Claim(n, byKlass[k.ID]); a.holders[byKlass[k.ID]].node == n {
				a.holders[byKlass[k.ID]].sharers = sharers
			}
		}
	}
}
