package analysis

import (
	"strings"

	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
)

// DeclaredField names a slot by its class and field.
func (h *Heap) DeclaredField(from heapgraph.Step) string {
	field := h.fieldOf(from)
	if statics := h.TraitsOf(from.Ref).Statics; statics != "" {
		return statics + field
	}
	return h.TraitsOf(from.Ref).Label + field
}

// fieldOf names the field that a slot belongs to. All of a container's slots have one name.
func (h *Heap) fieldOf(from heapgraph.Step) string {
	return strings.TrimSuffix(h.via([]heapgraph.Step{from}, false), ".<keys>")
}

// claimHubs claims the large objects that several holders refer to, such as an
// application's services. One of many of its class is no hub, but an element.
func (a *Attribution) claimHubs() {
	var large []heapgraph.Node
	loose := make([]layout.Size, len(a.Klasses.All())+1)
	for n := heapgraph.Top + 1; n < a.tree.Rounds[1]; n++ {
		if a.IsLoose(n) {
			if loose[a.Graph.Klass(a.tree.Refs[n]).ID] += a.tree.Retained[n]; a.tree.Retained[n] >= a.floor {
				large = append(large, n)
			}
		}
	}
	for _, n := range large {
		o := a.Object(a.tree.Refs[n])
		switch {
		case !dominates(a.tree.Retained[n], loose[o.Klass.ID]) || a.klasses[o.Klass.ID].Statics != "":
		case a.klasses[o.Klass.ID].Program:
			a.Claim(n, a.Holder(KindObject, stableNames(o.Class())[2], a.klasses[o.Klass.ID].Label))
		default:
			a.claimForPath(n)
		}
	}
}

// claimForPath gives a node to the nearest thing on its best path that has a name: a
// holder, or a field of the program's.
func (a *Attribution) claimForPath(n heapgraph.Node) {
	r := a.tree.Refs[n]
	for steps := 0; steps < NearSteps && a.find(r); steps++ {
		holder, slot := a.paths.Via(r)
		if r = holder; r == layout.Nil {
			return
		}
		owner := a.owners[a.tree.Node(r)]
		if a.TraitsOf(r).Program && !a.threads[r] {
			name := a.DeclaredField(heapgraph.Step{Ref: r, Slot: slot})
			if whole := a.holders[owner]; whole.kind.isVariable() {
				field := a.fieldOf(heapgraph.Step{Ref: r, Slot: slot})
				owner = a.Holder(whole.kind, whole.family+field, whole.name+field)
			} else {
				owner = a.Holder(KindObject, name, name)
			}
		}
		if owner != 0 {
			a.Claim(n, owner)
			return
		}
	}
}

// NearSteps is how far up a path a field may be, and still lend an object its name.
const NearSteps = 8

// dominates reports whether part is nearly all of whole.
func dominates(part, whole layout.Size) bool { return part >= whole-whole/10 }

// claimFields gives each field of a holder's object a holder of its own.
func (a *Attribution) claimFields(id HolderID) {
	const mostFields = 4 // in one name
	whole, depth := a.holders[id], 0
	for at := whole.whole; at != 0; at = a.holders[at].whole {
		depth++
	}
	splits := whole.kind.isVariable() || whole.kind == KindObject || whole.kind == KindRoot
	if !splits || whole.claims != 1 || whole.weight < a.floor || depth == mostFields {
		return
	}
	o := a.Object(a.tree.Refs[whole.node])
	if !a.klasses[o.Klass.ID].Program {
		return
	}
	var fields []heapgraph.Step // each with the object that it leads to
	arrays, linked := 0, false
	a.rules.Holds(o.Addr.Ref(), func(slot layout.Addr, to layout.Ref) {
		n, k := a.tree.Node(to), a.Graph.Klass(to)
		if linked = linked || k == o.Klass; a.tree.Parents[n] == whole.node && slot >= o.Addr+layout.FieldsOffset {
			fields = append(fields, heapgraph.Step{Ref: to, Slot: slot})
			if a.Traits.ParallelArrays && k.IsArray() && a.tree.Retained[n] >= whole.weight/10 {
				arrays++
			}
		}
	})
	if linked || arrays > 1 { // a node of a list or tree, or a collection made of parallel arrays
		return
	}
	if whole.kind == KindRoot {
		whole.kind, whole.family, whole.name = KindObject, o.Class(), a.klasses[o.Klass.ID].Label
	}
	a.open.Add(uint32(whole.node))
	for _, f := range fields {
		n, name := a.tree.Node(f.Ref), a.fieldOf(heapgraph.Step{Ref: o.Addr.Ref(), Slot: f.Slot})
		if !a.IsFree(n) {
			a.Alias(n, whole.kind, whole.name+name)
			continue
		}
		field := a.Holder(whole.kind, whole.family+name, whole.name+name)
		if a.Claim(n, field); field > id {
			a.holders[field].whole = id
		}
	}
}
