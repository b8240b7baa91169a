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
//  5. Join the holders that share much, and the small ones of one class (join.go).

import (
	"regexp"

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

	kindClassValue HolderKind = "class value" // the values of one ClassValue, in every class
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
	// aliases name the other statics, named roots or fields that point at its object.
	aliases []string
}

// isSet reports whether h is a set of sharers that has something counted for it.
func (h *holder) isSet() bool { return h.name == "" && h.bytes > 0 }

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
		a.claimClassValues()
		a.claimOmittedLocals()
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

// alias gives another name to the holder that has claimed n, if it is of the given kind.
func (a *attribution) alias(n heapgraph.Node, kind HolderKind, name string) {
	if h := &a.holders[a.owners[n]]; h.kind == kind && h.node == n && h.name != name {
		h.aliases = append(h.aliases, name)
	}
}

// digits matches the serial number in a name, or its UUID.
var digits = regexp.MustCompile(`[[:xdigit:]]{8}(-[[:xdigit:]]{4}){4}[[:xdigit:]]{8}|\d+`)

func withoutDigits(name string) string { return digits.ReplaceAllString(name, "*") }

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
	for _, root := range a.roots().byRank[rankOwn] {
		if root.Kind == walker.RootNamed && root.Name != "" {
			a.alias(a.tree.Node(root.Ref), KindNamedRoot, root.Name)
		}
	}
}
