package analysis

// Every retained object is counted for exactly one holder:
//
//  1. Build a dominator tree in which a stack has no share in what outlasts it.
//     A map stays its static's while a method is working on it.
//  2. Let each thing with a name claim the subtree that it points at: a static, a
//     thread, a thread-local, a root. Names that differ only in their digits are
//     one family, which counts as one holder.
//  3. Where a large subtree begins with one of the program's objects, let each of
//     its fields claim a part.
//  4. Count what is left for the set of holders that reach it (shared.go).
//  5. Join the holders that share much, and the small ones of one class.

import (
	"regexp"
	"strings"

	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// HolderKind says what sort of thing a holder is.
type HolderKind string

// The kinds of holder.
const (
	KindStatic      HolderKind = "static"       // a static field, or a field that it leads to
	KindClass       HolderKind = "class"        // a class object, apart from its statics
	KindThread      HolderKind = "thread"       // its locals, and the fields of its Thread
	KindThreadLocal HolderKind = "thread-local" // the values of one, in some threads
	KindFinalizer   HolderKind = "finalizer"    // the objects that wait for one
	KindNamedRoot   HolderKind = "named root"   // or a field that it leads to
	KindRoot        HolderKind = "root"         // roots without names, to one class
	KindObject      HolderKind = "object"       // one that many places refer to, or a field of it
	KindShared      HolderKind = "shared"       // several holders together
)

const finalizerQueue = "the finalizer queue"

// holderID is a place in attribution.holders. Zero is no holder.
type holderID uint32

type holder struct {
	kind   HolderKind
	name   string
	family string // the same for the holders that count as one, and from one dump to the next
	// likeness takes the place of family in a leader of small holders.
	likeness string
	prefix   string   // said once before the names of a family
	leader   holderID // a holder that this one has been joined to, or itself
	whole    holderID // of a field, the holder of the object that has it
	thread   *hprof.Thread
	claims   int
	node     heapgraph.Node // the largest subtree that it claimed
	weight   layout.Size    // of that subtree
	bytes    layout.Size
	// sharers make up a holder of KindShared. There is one of each family.
	sharers []holderID
}

type holderKey struct {
	kind HolderKind
	name string
}

type attribution struct {
	*Heap
	tree     *heapgraph.Tree
	floor    layout.Size // the least that is worth a line
	holders  []holder
	byName   map[holderKey]holderID
	families map[holderKey]holderID
	owners   []holderID // by node
	// open holds the nodes whose children are not theirs by default, but have to be
	// claimed or found to be shared.
	open    heapgraph.Bitset
	statics map[layout.Ref]string // the first static that points at each object
}

func (h *Heap) attribute(share float64) *attribution {
	tree := h.dominators(h.explains, h.ranked(rankOwn, rankRuntime), h.ranked(rankStack), h.ranked(rankPending))
	a := &attribution{
		Heap: h, tree: tree, floor: max(1, layout.Size(share*float64(tree.Retained[heapgraph.Top]))),
		holders: make([]holder, 1), byName: map[holderKey]holderID{}, families: map[holderKey]holderID{},
		owners: make([]holderID, tree.Len()), open: heapgraph.NewBitset(int(tree.Len())), statics: map[layout.Ref]string{},
	}
	a.open.Add(uint32(heapgraph.Top))
	if h.JVM != nil {
		a.claimFinalizers()
		a.claimStatics()
		a.claimThreads()
	}
	a.claimRoots()
	a.claimHubs()
	for id := holderID(1); int(id) < len(a.holders); id++ { // which adds holders
		a.claimFields(id)
	}
	a.share()
	a.weigh()
	a.join()
	return a
}

// holder finds or makes the holder of a name, and joins it to its family.
func (a *attribution) holder(kind HolderKind, family, name string) holderID {
	key := holderKey{kind, family + "\x00" + name}
	id, ok := a.byName[key]
	if !ok {
		id = holderID(len(a.holders))
		if a.families[holderKey{kind, family}] == 0 {
			a.families[holderKey{kind, family}] = id
		}
		a.byName[key] = id
		a.holders = append(a.holders, holder{kind: kind, name: name, family: family, leader: a.families[holderKey{kind, family}]})
	}
	return id
}

// isFree reports whether n is a node that nobody has claimed.
func (a *attribution) isFree(n heapgraph.Node) bool { return n != heapgraph.Top && a.owners[n] == 0 }

// isLoose reports whether n is free, and would not fall to the holder of its parent.
func (a *attribution) isLoose(n heapgraph.Node) bool {
	return a.isFree(n) && a.open.Has(uint32(a.tree.Parents[n]))
}

func (a *attribution) claim(n heapgraph.Node, id holderID) { a.claimPart(n, id, a.tree.Retained[n]) }

// claimPart claims a subtree of which only weight is not claimed by others.
func (a *attribution) claimPart(n heapgraph.Node, id holderID, weight layout.Size) {
	a.owners[n] = id
	h := &a.holders[id]
	if h.claims++; weight > h.weight || h.node == heapgraph.Top {
		h.node, h.weight = n, weight
	}
}

var digits = regexp.MustCompile(`\d+`)

func withoutDigits(name string) string { return digits.ReplaceAllString(name, "N") }

// claimFinalizers claims the JVM's lists of finalizers. No one object dominates them.
func (a *attribution) claimFinalizers() {
	queue := a.holder(KindFinalizer, finalizerQueue, finalizerQueue)
	finalizers := perKlass(a.Heap, func(k *layout.Klass) bool { return isFinalizer(k.Name) })
	for _, c := range a.JVM.Classes() {
		if n := a.tree.Node(c.Object); isFinalizer(c.Name) && a.isFree(n) {
			a.claim(n, queue)
		}
	}
	for n := heapgraph.Top + 1; n < a.tree.Len(); n++ {
		if a.isLoose(n) && finalizers[a.graph.Klass(a.tree.Refs[n]).ID] {
			a.claim(n, queue)
		}
	}
}

func (a *attribution) claimStatics() {
	var classes []*hprof.Class
	for r := range a.ranked(rankOwn, rankRuntime) {
		if c, n := a.classAt(r), a.tree.Node(r); c != nil && a.isFree(n) {
			a.claim(n, a.holder(KindClass, "class objects", "class "+c.Name))
			a.open.Add(uint32(n))
			classes = append(classes, c)
		}
	}
	for _, c := range classes {
		for _, static := range a.JVM.Statics(c) {
			if n := a.tree.Node(static.Ref); a.isLoose(n) && !a.isThread(static.Ref) {
				name := c.Name + "." + static.Name
				a.statics[static.Ref] = name
				a.claim(n, a.holder(KindStatic, name, name))
			}
		}
	}
}

func (a *attribution) isThread(r layout.Ref) bool {
	thread := a.roots().threads[r]
	return thread != nil && thread.Object == r
}

func (a *attribution) claimThreads() {
	threads := a.JVM.Threads()
	ids, seen := make([]holderID, len(threads)), map[string]int{}
	for i, thread := range threads {
		name := threadName(thread)
		family := withoutDigits(name)
		if seen[name]++; seen[name] > 1 { // so that namesakes are counted
			name += " at " + thread.Object.String()
		}
		ids[i] = a.holder(KindThread, family, name)
		a.holders[ids[i]].thread = thread
		if n := a.tree.Node(thread.Object); a.isFree(n) {
			a.claimPart(n, ids[i], a.tree.Retained[n]-a.claimThreadLocals(thread, name))
		}
	}
	for i, thread := range threads {
		for _, local := range thread.Locals {
			if n := a.tree.Node(local.Ref); a.isLoose(n) && n >= a.tree.Rounds[1] {
				a.claim(n, ids[i])
			}
		}
	}
}

// claimThreadLocals returns the size of what it has claimed.
func (a *attribution) claimThreadLocals(thread *hprof.Thread, name string) (size layout.Size) {
	largest := map[heapgraph.Node]heapgraph.Node{} // the entry of each table
	a.threadLocals(thread.Object, func(table, entry, key layout.Ref) {
		n := a.tree.Node(entry)
		if !a.isFree(n) {
			return
		}
		prefix := a.threadLocalName(key) + " of "
		id := a.holder(KindThreadLocal, prefix+"threads", name)
		a.holders[id].prefix, a.holders[id].thread = prefix, thread
		a.claim(n, id)
		if t := a.tree.Node(table); largest[t] == heapgraph.Top || a.tree.Compare(n, largest[t]) < 0 {
			largest[t] = n
		}
	})
	for table, entry := range largest {
		if a.isFree(table) {
			a.owners[table] = a.owners[entry]
			size += a.tree.Retained[table]
		}
	}
	return size
}

func (a *attribution) threadLocalName(key layout.Ref) string {
	if name, ok := a.statics[key]; ok {
		return "thread-local " + name
	}
	if key == layout.Nil || a.tree.Node(key) == heapgraph.Top || !a.find(key) {
		return "stale thread-locals"
	}
	// The nearest field that the program declares, if it is near.
	for r, steps := key, 0; steps < nearSteps; steps++ {
		holder, slot := a.paths.Via(r)
		if holder == layout.Nil {
			break
		}
		if r = holder; a.classAt(holder) != nil || a.isProgramsCode(a.Object(holder)) {
			return "thread-local " + a.declaredField(heapgraph.Step{Ref: holder, Slot: slot})
		}
	}
	return "thread-local " + a.graph.Klass(key).Name
}

// declaredField names a slot by its class and field.
func (h *Heap) declaredField(from heapgraph.Step) string {
	field := h.fieldOf(from)
	if c := h.classAt(from.Ref); c != nil {
		return c.Name + field
	}
	return h.graph.Klass(from.Ref).Name + field
}

// fieldOf names the field that a slot belongs to. All of a container's slots have one name.
func (h *Heap) fieldOf(from heapgraph.Step) string {
	return strings.TrimSuffix(h.via([]heapgraph.Step{from}, false), ".<keys>")
}

func (a *attribution) claimRoots() {
	byKlass := map[walker.RootKind][]holderID{}
	for rank := range ranks {
		for r := range a.ranked(rank) {
			n := a.tree.Node(r)
			if !a.isLoose(n) || rank >= rankStack && n < a.tree.Rounds[rank-1] {
				continue
			}
			switch root, k := a.rootOf(r), a.graph.Klass(r); {
			case root.Kind == walker.RootFinalizer:
				a.claim(n, a.holder(KindFinalizer, finalizerQueue, finalizerQueue))
			case root.Kind == walker.RootNamed && root.Name != "":
				a.claim(n, a.holder(KindNamedRoot, withoutDigits(root.Name), root.Name))
			default:
				if byKlass[root.Kind] == nil {
					byKlass[root.Kind] = make([]holderID, len(a.Klasses.All())+1)
				}
				id := &byKlass[root.Kind][k.ID]
				if *id == 0 {
					name := string(root.Kind) + " roots to " + ClassName(k.Name)
					if root.Kind == walker.RootManual {
						name = "allocations of " + ClassName(k.Name)
					}
					*id = a.holder(KindRoot, stableNames(name)[2], name)
				}
				a.claim(n, *id)
			}
		}
	}
}

// claimHubs claims the large objects that several holders refer to, such as an
// application's services. One of many of its class is no hub, but an element.
func (a *attribution) claimHubs() {
	var large []heapgraph.Node
	loose := make([]layout.Size, len(a.Klasses.All())+1)
	for n := heapgraph.Top + 1; n < a.tree.Rounds[1]; n++ {
		if a.isLoose(n) {
			if loose[a.graph.Klass(a.tree.Refs[n]).ID] += a.tree.Retained[n]; a.tree.Retained[n] >= a.floor {
				large = append(large, n)
			}
		}
	}
	for _, n := range large {
		o := a.Object(a.tree.Refs[n])
		switch {
		case !dominates(a.tree.Retained[n], loose[o.Klass.ID]) || a.classAt(o.Addr.Ref()) != nil:
		case a.isProgramsCode(o):
			a.claim(n, a.holder(KindObject, stableNames(o.Class())[2], o.Class()))
		default:
			a.claimForPath(n)
		}
	}
}

// claimForPath gives a node to the nearest thing on its best path that has a name: a
// holder, or a field of the program's.
func (a *attribution) claimForPath(n heapgraph.Node) {
	r := a.tree.Refs[n]
	for steps := 0; steps < nearSteps && a.find(r); steps++ {
		holder, slot := a.paths.Via(r)
		if r = holder; r == layout.Nil {
			return
		}
		owner := a.owners[a.tree.Node(r)]
		if a.isProgramsCode(a.Object(r)) && !a.isThread(r) {
			name := a.declaredField(heapgraph.Step{Ref: r, Slot: slot})
			if whole := a.holders[owner]; whole.kind == KindStatic || whole.kind == KindNamedRoot {
				field := a.fieldOf(heapgraph.Step{Ref: r, Slot: slot})
				owner = a.holder(whole.kind, whole.family+field, whole.name+field)
			} else {
				owner = a.holder(KindObject, name, name)
			}
		}
		if owner != 0 {
			a.claim(n, owner)
			return
		}
	}
}

// nearSteps is how far up a path a field may be, and still lend an object its name.
const nearSteps = 8

// dominates reports whether part is nearly all of whole.
func dominates(part, whole layout.Size) bool { return part >= whole-whole/10 }

// claimFields gives each field of a holder's object a holder of its own.
func (a *attribution) claimFields(id holderID) {
	const mostFields = 4 // in one name
	whole, depth := a.holders[id], 0
	for at := whole.whole; at != 0; at = a.holders[at].whole {
		depth++
	}
	splits := whole.kind == KindStatic || whole.kind == KindNamedRoot || whole.kind == KindObject || whole.kind == KindRoot
	if !splits || whole.claims != 1 || whole.weight < a.floor || depth == mostFields {
		return
	}
	o := a.Object(a.tree.Refs[whole.node])
	if !a.isProgramsCode(o) {
		return
	}
	var fields []heapgraph.Step // each with the object that it leads to
	arrays, linked := 0, false
	a.model.Holds(o.Addr.Ref(), func(slot layout.Addr, to layout.Ref) {
		n, k := a.tree.Node(to), a.graph.Klass(to)
		if linked = linked || k == o.Klass; a.tree.Parents[n] == whole.node && slot >= o.Addr+layout.FieldsOffset {
			fields = append(fields, heapgraph.Step{Ref: to, Slot: slot})
			if a.JVM != nil && k.IsArray() && a.tree.Retained[n] >= whole.weight/10 {
				arrays++
			}
		}
	})
	if linked || arrays > 1 { // a node of a list or tree, or a collection made of parallel arrays
		return
	}
	if whole.kind == KindRoot {
		whole.kind, whole.family, whole.name = KindObject, o.Class(), o.Class()
	}
	a.open.Add(uint32(whole.node))
	for _, f := range fields {
		if n := a.tree.Node(f.Ref); a.isFree(n) {
			name := a.fieldOf(heapgraph.Step{Ref: o.Addr.Ref(), Slot: f.Slot})
			field := a.holder(whole.kind, whole.family+name, whole.name+name)
			if a.claim(n, field); field > id {
				a.holders[field].whole = id
			}
		}
	}
}
