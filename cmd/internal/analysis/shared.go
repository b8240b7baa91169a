package analysis

// What no holder has claimed lies under several. Each such object gets the set of
// families that reach it: sets flow along the edges until none grows. A set stops
// growing at mostSharers, so an object is scanned a few times at most.

import (
	"cmp"
	"slices"
	"sort"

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

// spread makes the owner of each shared node the set of families that reach it.
func (a *attribution) spread(shared heapgraph.Bitset) {
	t, sets := a.tree, sets{a, map[[2]holderID]holderID{}, map[[mostSharers]holderID]holderID{}}
	var grown []heapgraph.Node // since they were scanned
	var from holderID
	var round, scanned heapgraph.Node
	offer := func(_ layout.Addr, to layout.Ref) {
		if n := t.Node(to); n >= round && shared.Has(uint32(n)) {
			if union := sets.union(a.owners[n], from); union != a.owners[n] {
				if a.owners[n] = union; n <= scanned {
					grown = append(grown, n)
				}
			}
		}
	}
	cleanables := perKlass(a.Heap, isCleanable)
	scan := func(n heapgraph.Node) {
		// A Cleaner refers to the state of every Timer, stream and the like, in order to release
		// it. Its entries are no reason for what the program holds too.
		if cleanables[a.graph.Klass(t.Refs[n]).ID] {
			return
		}
		from, round = a.owners[n], t.Rounds[sort.Search(len(t.Rounds), func(i int) bool { return t.Rounds[i] > n })-1]
		a.explains(t.Refs[n], offer)
	}
	// The claimed nodes go first, so that most sets are complete before they are passed on.
	for n := heapgraph.Top + 1; n < t.Len(); n++ {
		if !shared.Has(uint32(n)) {
			scan(n)
		}
	}
	for scanned = heapgraph.Top + 1; scanned < t.Len(); scanned++ {
		if shared.Has(uint32(scanned)) {
			scan(scanned)
		}
	}
	for len(grown) > 0 {
		n := grown[len(grown)-1]
		grown = grown[:len(grown)-1]
		scan(n)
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
