package analysis

import (
	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
)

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
			} else if a.statics[static.Ref] != "" && !isLibrary(c.Name) {
				a.alias(n, KindStatic, c.Name+"."+static.Name)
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
		name := ThreadName(thread)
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

// claimOmittedLocals claims, by class, what is presumed to be on the stacks of virtual
// threads. The dump does not say on which, so these holders have no thread.
func (a *attribution) claimOmittedLocals() {
	const family = "virtual threads' omitted locals"
	for _, root := range a.roots().byRank[rankPending] {
		if n := a.tree.Node(root.Ref); root.Kind == hprof.RootOmittedLocal && a.isLoose(n) {
			id := a.holder(KindThread, family, a.graph.Klass(root.Ref).Name)
			a.holders[id].prefix = family + " of class "
			a.claim(n, id)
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
	if name := a.keyName(key); name != "" {
		return "thread-local " + name
	}
	return "stale thread-locals"
}

// claimClassValues claims the entries of each ClassValue, whichever classes have them.
func (a *attribution) claimClassValues() {
	byIdentity := map[layout.Ref]holderID{}
	for _, root := range a.roots().byRank[rankPending] {
		if root.Kind != rootClassValues {
			continue
		}
		// The map is a WeakHashMap, whose keys are the identity objects of the ClassValues.
		a.buckets(root.Ref, func(link layout.Ref) {
			for ; link != layout.Nil; link = a.follow(link, "next") {
				entry, identity := a.tree.Node(a.follow(link, "value")), a.follow(link, "referent")
				if !a.isFree(entry) { // which also ends a chain that is a cycle
					return
				}
				if byIdentity[identity] == 0 {
					name := a.classValueName(identity)
					byIdentity[identity] = a.holder(kindClassValue, name, name)
				}
				a.claim(entry, byIdentity[identity])
			}
		})
	}
}

// classValueName names the ClassValue that has an identity object, and so dominates it.
func (a *attribution) classValueName(identity layout.Ref) string {
	if name := a.keyName(a.tree.Refs[a.tree.Parents[a.tree.Node(identity)]]); name != "" {
		return "ClassValue " + name
	}
	return "stale class values"
}

// keyName names a ThreadLocal or a ClassValue by the nearest field that the program
// declares, or else by its class. It returns "" for one that has died.
func (a *attribution) keyName(key layout.Ref) string {
	if name, ok := a.statics[key]; ok {
		return name
	}
	if key == layout.Nil || a.tree.Node(key) == heapgraph.Top || !a.find(key) {
		return ""
	}
	for r, steps := key, 0; steps < nearSteps; steps++ {
		holder, slot := a.paths.Via(r)
		if holder == layout.Nil {
			break
		}
		if r = holder; a.classAt(holder) != nil || a.isProgramsCode(a.Object(holder)) {
			return a.declaredField(heapgraph.Step{Ref: holder, Slot: slot})
		}
	}
	return a.graph.Klass(key).Name
}
