package analysis

import (
	"slices"

	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
)

// weigh sums each holder's bytes.
func (a *Attribution) weigh() {
	for n := heapgraph.Top + 1; n < a.tree.Len(); n++ {
		if owner, above := a.owners[n], a.owners[a.tree.Parents[n]]; owner != above {
			a.holders[owner].bytes += a.tree.Retained[n]
			a.holders[above].bytes -= a.tree.Retained[n]
		}
	}
}

// leader returns the holder that stands for all that id has been joined to.
func (a *Attribution) leader(id HolderID) HolderID {
	for h := &a.holders[id]; h.leader != id; h = &a.holders[id] {
		h.leader = a.holders[h.leader].leader
		id = h.leader
	}
	return id
}

// joiner makes one of the holders that a person would count as one.
type joiner struct {
	*Attribution
	sizes []layout.Size // by leader
}

func (a *Attribution) join() {
	j := joiner{a, make([]layout.Size, len(a.holders))}
	for id, h := range a.holders {
		j.sizes[a.leader(HolderID(id))] += h.bytes
	}
	j.joinSharers()
	j.joinSmallFields()
	j.joinLikes()
	j.joinThreads()
}

func (j *joiner) join(id, to HolderID) {
	if id, to = j.leader(id), j.leader(to); id != to {
		j.holders[id].leader = to
		j.sizes[to] += j.sizes[id]
	}
}

// joinSharers joins each set's sharers to it. A map and a list of the same objects are one
// leak, but not a huge map and a list of a few of its objects.
func (j *joiner) joinSharers() {
	const mostToItself = 20 // times what it shares
	alone := make([]layout.Size, len(j.holders))
	for id := range HolderID(len(j.holders)) {
		alone[id] = j.sizes[j.leader(id)]
	}
	for id, h := range j.holders {
		for _, sharer := range h.sharers {
			if h.isSet() && alone[sharer] <= mostToItself*h.bytes {
				j.join(sharer, HolderID(id))
			}
		}
	}
}

func (j *joiner) joinSmallFields() {
	for id, h := range slices.Backward(j.holders) { // a field comes after its whole
		if h.whole != 0 && j.sizes[j.leader(HolderID(id))] < j.floor {
			j.join(HolderID(id), h.whole)
		}
	}
}

// joinLikes joins the holders of one kind whose objects are of one class: those that would
// get no line of their own, and modest ones if there are many. That two statics are both
// a HashMap says nothing about them.
func (j *joiner) joinLikes() {
	const many = 5
	type likeness struct {
		kind  HolderKind
		class string
	}
	modest, likes := j.tree.Retained[heapgraph.Top]/many, map[likeness][]HolderID{}
	for id, h := range j.holders {
		if h.leader == HolderID(id) && h.node != heapgraph.Top && j.sizes[id] < modest {
			key := likeness{h.kind, j.Graph.Klass(j.tree.Refs[h.node]).Name}
			if j.sizes[id] < j.floor || h.kind == KindThread || h.whole == 0 && j.TraitsOf(j.tree.Refs[h.node]).Program {
				likes[key] = append(likes[key], HolderID(id))
			}
		}
	}
	for key, ids := range likes {
		small := slices.DeleteFunc(slices.Clone(ids), func(id HolderID) bool { return j.sizes[id] >= j.floor })
		if len(ids)-len(small) < many {
			ids = small
		}
		for _, id := range ids[min(1, len(ids)):] {
			j.join(id, ids[0])
			j.holders[ids[0]].likeness = string(key.kind) + " holders of " + key.class
		}
	}
}

// joinThreads joins the threads in which the same code holds objects of the same class,
// whatever the threads are called.
func (j *joiner) joinThreads() {
	first := map[[2]string]HolderID{}
	for id, h := range j.holders {
		if h.kind != KindThread || h.code == nil || h.node == heapgraph.Top || h.bytes < j.floor {
			continue
		}
		r := j.tree.Refs[h.node]
		key := [...]string{h.code(r), j.Graph.Klass(r).Name}
		switch to := first[key]; {
		case key[0] == "":
		case to == 0:
			first[key] = HolderID(id)
		case j.leader(to) != j.leader(HolderID(id)):
			j.join(HolderID(id), to)
			j.holders[j.leader(to)].likeness = "threads in " + stableNames(key[0])[2]
		}
	}
}
