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

	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// HolderKind says what sort of thing a holder is.
type HolderKind string

// The kinds of holder.
const (
	KindStatic      HolderKind = "static"       // a static field, or a field that it leads to
	KindGlobal      HolderKind = "global"       // a variable of a Go package, or a field that it leads to
	KindLocal       HolderKind = "local"        // the same of a function, if several goroutines have its value
	KindClass       HolderKind = "class"        // a class object, apart from its statics
	KindThread      HolderKind = "thread"       // its locals, and the fields of its Thread
	KindThreadLocal HolderKind = "thread-local" // the values of one, in some threads
	KindFinalizer   HolderKind = "finalizer"    // the objects that wait for one
	KindNamedRoot   HolderKind = "named root"   // or a field that it leads to
	KindRoot        HolderKind = "root"         // roots without names, to one class
	KindObject      HolderKind = "object"       // one that many places refer to, or a field of it
	KindShared      HolderKind = "shared"       // several holders together

	KindClassValue HolderKind = "class value" // the values of one ClassValue, in every class
)

// isVariable reports whether holders of the kind have a name in the source, to which fields can be added.
func (k HolderKind) isVariable() bool {
	return k == KindStatic || k == KindGlobal || k == KindLocal || k == KindNamedRoot
}

// FinalizerQueue names the holder of KindFinalizer.
const FinalizerQueue = "the finalizer queue"

// HolderID is a place in Attribution.holders. Zero is no holder.
type HolderID uint32

type holder struct {
	kind   HolderKind
	name   string
	family string // the same for the holders that count as one, and from one dump to the next
	// likeness takes the place of family in a leader of small holders.
	likeness string
	prefix   string   // said once before the names of a family
	leader   HolderID // a holder that this one has been joined to, or itself
	whole    HolderID // of a field, the holder of the object that has it
	// code names the program's code by which a thread holds an object, or gives "". It may be nil.
	code   func(layout.Ref) string
	claims int
	node   heapgraph.Node // the largest subtree that it claimed
	weight layout.Size    // of that subtree
	bytes  layout.Size
	// sharers make up a holder of KindShared. There is one of each family.
	sharers []HolderID
	// aliases name the other statics, named roots or fields that point at its object.
	aliases []string
}

// isSet reports whether h is a set of sharers that has something counted for it.
func (h *holder) isSet() bool { return h.name == "" && h.bytes > 0 }

type holderKey struct {
	kind HolderKind
	name string
}

// Attribution counts each retained object for one holder.
type Attribution struct {
	*Heap
	tree     *heapgraph.Tree
	floor    layout.Size // the least that is worth a line
	holders  []holder
	byName   map[holderKey]HolderID
	families map[holderKey]HolderID
	owners   []HolderID // by node
	// open holds the nodes whose children are not theirs by default, but have to be
	// claimed or found to be shared.
	open    heapgraph.Bitset
	threads map[layout.Ref]bool // the objects that stand for threads, whose fields name no holder
}

// Attribute finds the holders of at least a share of the retained bytes. claim takes the
// place of [Holders.Claim], for a dialect that has to know which holder is which.
func (h *Heap) Attribute(share float64, claim func(*Attribution)) *Attribution {
	tree := h.dominators(h.explains, h.Ranked(RankOwn, RankRuntime), h.Ranked(RankStack), h.Ranked(RankPending))
	a := &Attribution{
		Heap: h, tree: tree, floor: max(1, layout.Size(share*float64(tree.Retained[heapgraph.Top]))),
		holders: make([]holder, 1), byName: map[holderKey]HolderID{}, families: map[holderKey]HolderID{},
		owners: make([]HolderID, tree.Len()), open: heapgraph.NewBitset(int(tree.Len())), threads: map[layout.Ref]bool{},
	}
	a.open.Add(uint32(heapgraph.Top))
	claim(a)
	a.claimRoots()
	a.claimHubs()
	for id := HolderID(1); int(id) < len(a.holders); id++ { // which adds holders
		a.claimFields(id)
	}
	a.share()
	a.weigh()
	a.join()
	return a
}

// Holder finds or makes the holder of a name, and joins it to its family.
func (a *Attribution) Holder(kind HolderKind, family, name string) HolderID {
	key := holderKey{kind, family + "\x00" + name}
	id, ok := a.byName[key]
	if !ok {
		id = HolderID(len(a.holders))
		if a.families[holderKey{kind, family}] == 0 {
			a.families[holderKey{kind, family}] = id
		}
		a.byName[key] = id
		a.holders = append(a.holders, holder{kind: kind, name: name, family: family, leader: a.families[holderKey{kind, family}]})
	}
	return id
}

// IsFree reports whether n is a node that nobody has claimed.
func (a *Attribution) IsFree(n heapgraph.Node) bool { return n != heapgraph.Top && a.owners[n] == 0 }

// IsLoose reports whether n is free, and would not fall to the holder of its parent.
func (a *Attribution) IsLoose(n heapgraph.Node) bool {
	return a.IsFree(n) && a.open.Has(uint32(a.tree.Parents[n]))
}

// Dominators returns the tree whose nodes are claimed. Its rounds of roots are RankOwn with
// RankRuntime, then RankStack, then RankPending.
func (a *Attribution) Dominators() *heapgraph.Tree { return a.tree }

// Open keeps the children of n from falling to its holder.
func (a *Attribution) Open(n heapgraph.Node) { a.open.Add(uint32(n)) }

// Own gives n to a holder, without making it a place to start from.
func (a *Attribution) Own(n heapgraph.Node, id HolderID) { a.owners[n] = id }

// Attach gives n to the holder of another node, without making it a place to start from.
func (a *Attribution) Attach(n, other heapgraph.Node) { a.owners[n] = a.owners[other] }

// SetPrefix gives a holder words that are said once before the names of its family.
func (a *Attribution) SetPrefix(id HolderID, prefix string) { a.holders[id].prefix = prefix }

// SetThread says that a holder is the thread that an object stands for. code may be nil, or
// names the program's code by which it holds an object.
func (a *Attribution) SetThread(id HolderID, object layout.Ref, code func(layout.Ref) string) {
	a.holders[id].code, a.threads[object] = code, true
}

// Bytes returns what has been counted for a holder, once Attribute has returned.
func (a *Attribution) Bytes(id HolderID) layout.Size { return a.holders[id].bytes }

// Claim gives a subtree to a holder.
func (a *Attribution) Claim(n heapgraph.Node, id HolderID) { a.ClaimPart(n, id, a.tree.Retained[n]) }

// ClaimPart claims a subtree of which only weight is not claimed by others.
func (a *Attribution) ClaimPart(n heapgraph.Node, id HolderID, weight layout.Size) {
	a.owners[n] = id
	h := &a.holders[id]
	if h.claims++; weight > h.weight || h.node == heapgraph.Top {
		h.node, h.weight = n, weight
	}
}

// Alias gives another name to the holder that has claimed n, if it is of the given kind.
func (a *Attribution) Alias(n heapgraph.Node, kind HolderKind, name string) {
	if h := &a.holders[a.owners[n]]; h.kind == kind && h.node == n && h.name != name {
		h.aliases = append(h.aliases, name)
	}
}

// digits matches the serial number in a name, or its UUID.
var digits = regexp.MustCompile(`[[:xdigit:]]{8}(-[[:xdigit:]]{4}){4}[[:xdigit:]]{8}|\d+`)

// WithoutDigits returns the name of the family that a name belongs to.
func WithoutDigits(name string) string { return digits.ReplaceAllString(name, "*") }

func (a *Attribution) claimRoots() {
	byKlass := map[walker.RootKind][]HolderID{}
	for rank := range ranks {
		for r := range a.Ranked(rank) {
			n := a.tree.Node(r)
			if !a.IsLoose(n) || rank >= RankStack && n < a.tree.Rounds[rank-1] {
				continue
			}
			switch root, k := a.rootOf(r), a.Graph.Klass(r); {
			case root.Kind == walker.RootFinalizer:
				a.Claim(n, a.Holder(KindFinalizer, FinalizerQueue, FinalizerQueue))
			case root.Kind == walker.RootNamed && root.Name != "":
				a.Claim(n, a.Holder(KindNamedRoot, WithoutDigits(root.Name), root.Name))
			default:
				if byKlass[root.Kind] == nil {
					byKlass[root.Kind] = make([]HolderID, len(a.Klasses.All())+1)
				}
				id := &byKlass[root.Kind][k.ID]
				if *id == 0 {
					name := string(root.Kind) + " roots to " + a.Dialect.ClassName(k.Name)
					if root.Kind == walker.RootManual {
						name = "allocations of " + a.Dialect.ClassName(k.Name)
					}
					*id = a.Holder(KindRoot, stableNames(name)[2], name)
				}
				a.Claim(n, *id)
			}
		}
	}
	for _, root := range a.roots().byRank[RankOwn] {
		if root.Kind == walker.RootNamed && root.Name != "" {
			a.Alias(a.tree.Node(root.Ref), KindNamedRoot, root.Name)
		}
	}
}
