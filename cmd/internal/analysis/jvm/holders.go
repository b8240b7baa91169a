package jvm

import (
	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
)

// claimer gives the subtrees of an attribution to a JVM's holders.
type claimer struct {
	*analysis.Attribution
	model   *model
	tree    *heapgraph.Tree
	statics map[layout.Ref]string // the first static that points at each object
	// The thread that each holder is, or has the thread-locals of.
	threads, threadLocals map[analysis.HolderID]*hprof.Thread
}

func (m *model) newClaimer() *claimer {
	return &claimer{
		model: m, statics: map[layout.Ref]string{},
		threads: map[analysis.HolderID]*hprof.Thread{}, threadLocals: map[analysis.HolderID]*hprof.Thread{},
	}
}

func (m *model) Claim(a *analysis.Attribution) { m.newClaimer().run(a) }

func (a *claimer) run(attribution *analysis.Attribution) {
	a.Attribution, a.tree = attribution, attribution.Dominators()
	a.claimFinalizers()
	a.claimStatics()
	a.claimThreads()
	a.claimClassValues()
	a.claimOmittedLocals()
}

// claimFinalizers claims the JVM's lists of finalizers. No one object dominates them.
func (a *claimer) claimFinalizers() {
	queue := a.Holder(analysis.KindFinalizer, analysis.FinalizerQueue, analysis.FinalizerQueue)
	finalizers := analysis.PerKlass(a.Heap, func(k *layout.Klass) bool { return isFinalizer(k.Name) })
	for _, c := range a.model.jvm.Classes() {
		if n := a.tree.Node(c.Object); isFinalizer(c.Name) && a.IsFree(n) {
			a.Claim(n, queue)
		}
	}
	for n := heapgraph.Top + 1; n < a.tree.Len(); n++ {
		if a.IsLoose(n) && finalizers[a.Graph.Klass(a.tree.Refs[n]).ID] {
			a.Claim(n, queue)
		}
	}
}

func (a *claimer) claimStatics() {
	var classes []*hprof.Class
	for r := range a.Ranked(analysis.RankOwn, analysis.RankRuntime) {
		if c, n := a.model.classAt(r), a.tree.Node(r); c != nil && a.IsFree(n) {
			a.Claim(n, a.Holder(analysis.KindClass, "class objects", "class "+c.Name))
			a.Open(n)
			classes = append(classes, c)
		}
	}
	for _, c := range classes {
		for _, static := range a.model.jvm.Statics(c) {
			if n := a.tree.Node(static.Ref); a.IsLoose(n) && !a.isThread(static.Ref) {
				name := c.Name + "." + static.Name
				a.statics[static.Ref] = name
				a.Claim(n, a.Holder(analysis.KindStatic, name, name))
			} else if a.statics[static.Ref] != "" && !isLibrary(c.Name) {
				a.Alias(n, analysis.KindStatic, c.Name+"."+static.Name)
			}
		}
	}
}

func (a *claimer) isThread(r layout.Ref) bool {
	thread := a.model.threadOf()[r]
	return thread != nil && thread.Object == r
}

func (a *claimer) claimThreads() {
	threads := a.model.jvm.Threads()
	ids, seen := make([]analysis.HolderID, len(threads)), map[string]int{}
	for i, thread := range threads {
		name := threadName(thread)
		family := analysis.WithoutDigits(name)
		if seen[name]++; seen[name] > 1 { // so that namesakes are counted
			name += " at " + thread.Object.String()
		}
		ids[i] = a.Holder(analysis.KindThread, family, name)
		a.threads[ids[i]] = thread
		a.SetThread(ids[i], thread.Object, func(r layout.Ref) string { return a.model.holdingCode(thread, r) })
		if n := a.tree.Node(thread.Object); a.IsFree(n) {
			a.ClaimPart(n, ids[i], a.tree.Retained[n]-a.claimThreadLocals(thread, name))
		}
	}
	for i, thread := range threads {
		for _, local := range thread.Locals {
			if n := a.tree.Node(local.Ref); a.IsLoose(n) && n >= a.tree.Rounds[1] {
				a.Claim(n, ids[i])
			}
		}
	}
}

// claimOmittedLocals claims, by class, what is presumed to be on the stacks of virtual
// threads. The dump does not say on which, so these holders have no thread.
func (a *claimer) claimOmittedLocals() {
	const family = "virtual threads' omitted locals"
	for _, root := range a.RootsOfRank(analysis.RankPending) {
		if n := a.tree.Node(root.Ref); root.Kind == hprof.RootOmittedLocal && a.IsLoose(n) {
			id := a.Holder(analysis.KindThread, family, a.Graph.Klass(root.Ref).Name)
			a.SetPrefix(id, family+" of class ")
			a.Claim(n, id)
		}
	}
}

// claimThreadLocals returns the size of what it has claimed.
func (a *claimer) claimThreadLocals(thread *hprof.Thread, name string) (size layout.Size) {
	largest := map[heapgraph.Node]heapgraph.Node{} // the entry of each table
	a.model.threadLocals(thread.Object, func(table, entry, key layout.Ref) {
		n := a.tree.Node(entry)
		if !a.IsFree(n) {
			return
		}
		prefix := a.threadLocalName(key) + " of "
		id := a.Holder(analysis.KindThreadLocal, prefix+"threads", name)
		a.SetPrefix(id, prefix)
		a.threadLocals[id] = thread
		a.Claim(n, id)
		if t := a.tree.Node(table); largest[t] == heapgraph.Top || a.tree.Compare(n, largest[t]) < 0 {
			largest[t] = n
		}
	})
	for table, entry := range largest {
		if a.IsFree(table) {
			a.Attach(table, entry)
			size += a.tree.Retained[table]
		}
	}
	return size
}

func (a *claimer) threadLocalName(key layout.Ref) string {
	if name := a.keyName(key); name != "" {
		return "thread-local " + name
	}
	return "stale thread-locals"
}

// claimClassValues claims the entries of each ClassValue, whichever classes have them.
func (a *claimer) claimClassValues() {
	byIdentity := map[layout.Ref]analysis.HolderID{}
	for _, root := range a.RootsOfRank(analysis.RankPending) {
		if root.Kind != rootClassValues {
			continue
		}
		// The map is a WeakHashMap, whose keys are the identity objects of the ClassValues.
		a.model.buckets(root.Ref, func(link layout.Ref) {
			for ; link != layout.Nil; link = a.Follow(link, "next") {
				entry, identity := a.tree.Node(a.Follow(link, "value")), a.Follow(link, "referent")
				if !a.IsFree(entry) { // which also ends a chain that is a cycle
					return
				}
				if byIdentity[identity] == 0 {
					name := a.classValueName(identity)
					byIdentity[identity] = a.Holder(analysis.KindClassValue, name, name)
				}
				a.Claim(entry, byIdentity[identity])
			}
		})
	}
}

// classValueName names the ClassValue that has an identity object, and so dominates it.
func (a *claimer) classValueName(identity layout.Ref) string {
	if name := a.keyName(a.tree.Refs[a.tree.Parents[a.tree.Node(identity)]]); name != "" {
		return "ClassValue " + name
	}
	return "stale class values"
}

// keyName names a ThreadLocal or a ClassValue by the nearest field that the program
// declares, or else by its class. It returns "" for one that has died.
func (a *claimer) keyName(key layout.Ref) string {
	if name, ok := a.statics[key]; ok {
		return name
	}
	if key == layout.Nil || a.tree.Node(key) == heapgraph.Top {
		return ""
	}
	for r, steps := key, 0; steps < analysis.NearSteps; steps++ {
		from, ok := a.Referrer(r)
		if !ok {
			break
		}
		r = from.Ref
		if traits := a.TraitsOf(r); traits.Statics != "" || traits.Program {
			return a.DeclaredField(from)
		}
	}
	return a.Graph.Klass(key).Name
}
