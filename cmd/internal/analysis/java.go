package analysis

// What the analyses know of the JDK's and Android's classes. A heap that lacks a
// field named here is still analysed, only with plainer names.

import (
	"regexp"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// libraries are the packages whose fields a programmer would not find in the program's source.
var libraries = []string{
	"java.", "javax.", "jdk.", "sun.", "com.sun.", "dalvik.", "libcore.", "android.util.", "kotlin.", "scala.",
	"com.google.common.", "com.github.benmanes.caffeine.", "it.unimi.dsi.fastutil.", "org.eclipse.collections.",
}

func isLibrary(class string) bool {
	return slices.ContainsFunc(libraries, func(prefix string) bool { return strings.HasPrefix(class, prefix) })
}

// builtinLoaders live as long as the JVM.
var builtinLoaders = []string{
	"jdk.internal.loader.ClassLoaders$AppClassLoader", "jdk.internal.loader.ClassLoaders$PlatformClassLoader",
	"sun.misc.Launcher$AppClassLoader", "sun.misc.Launcher$ExtClassLoader", "dalvik.system.PathClassLoader",
}

func isFinalizer(class string) bool {
	return class == "java.lang.ref.Finalizer" || class == "java.lang.ref.FinalizerReference"
}

// isCleanable reports whether k's objects are the entries of a java.lang.ref.Cleaner.
func isCleanable(k *layout.Klass) bool {
	return k.Name == "jdk.internal.ref.CleanerImpl$PhantomCleanableRef"
}

// discoveredOffset returns the offset of a Reference's link to the next that the collector found, or zero.
func discoveredOffset(k *layout.Klass) layout.Size {
	for ; k != nil; k = k.Super {
		if k.Name != "java.lang.ref.Reference" || k.IsArray() {
			continue
		}
		if f, ok := k.Field("discovered"); ok && f.Type == layout.Reference {
			return f.Offset
		}
	}
	return 0
}

func (h *Heap) classAt(r layout.Ref) *hprof.Class {
	if h.JVM == nil || r == layout.Nil {
		return nil
	}
	return h.JVM.ClassAt(r)
}

// follow returns what the named fields lead to from r, one after another, or nil.
func (h *Heap) follow(r layout.Ref, names ...string) layout.Ref {
	for _, name := range names {
		if r == layout.Nil {
			break
		}
		k := h.graph.Klass(r)
		f, ok := k.Field(name)
		if !ok || k.IsArray() || f.Type != layout.Reference && f.Type != layout.Weak {
			return layout.Nil
		}
		r = *h.Memory.Slot(r.Addr().Add(f.Offset))
	}
	return r
}

// residentClasses returns a root for each class of the loaders that run the program:
// the JVM's own, and those that a launcher put in their place. The latter have a
// method on a stack, or are a thread's context. A leaked loader may be either, but it
// comes in copies, so a class or a loader that has a copy proves nothing.
func (h *Heap) residentClasses() (roots []walker.Root) {
	classes := h.JVM.Classes()
	loaderOf, copies := map[string]layout.Ref{}, map[string]int{}
	resident, loaderCopies := map[layout.Ref]bool{}, map[*layout.Klass]int{}
	for _, c := range classes {
		loaderOf[c.Name] = c.Loader
		copies[c.Name]++
		if _, seen := resident[c.Loader]; !seen && c.Loader != layout.Nil {
			k := h.graph.Klass(c.Loader)
			resident[c.Loader] = slices.Contains(builtinLoaders, k.Name)
			loaderCopies[k]++
		}
	}
	keep := func(loader layout.Ref) {
		for ; loader != layout.Nil && !resident[loader]; loader = h.follow(loader, "parent") {
			resident[loader] = true
		}
	}
	for _, thread := range h.JVM.Threads() {
		if loader := h.follow(thread.Object, "contextClassLoader"); loader != layout.Nil && loaderCopies[h.graph.Klass(loader)] == 1 {
			keep(loader)
		}
		if thread.Virtual { // there can be millions, and they run the same code
			continue
		}
		for _, frame := range thread.Stack() {
			if class := frame.Method[:max(0, strings.LastIndex(frame.Method, "."))]; copies[class] == 1 {
				keep(loaderOf[class])
			}
		}
	}
	for _, c := range classes {
		if resident[c.Loader] && h.JVM.Reach(c.Object) == hprof.Strong {
			roots = append(roots, walker.Root{Kind: rootClass, Name: c.Name, Ref: c.Object})
		}
	}
	return roots
}

// threadLocals calls visit with each of a thread's maps of thread-locals, and with
// each entry of it and its key, which is nil once the ThreadLocal has died.
func (h *Heap) threadLocals(thread layout.Ref, visit func(table, entry, key layout.Ref)) {
	for _, name := range []string{"threadLocals", "inheritableThreadLocals"} {
		table := h.follow(thread, name)
		h.buckets(table, func(entry layout.Ref) { visit(table, entry, h.follow(entry, "referent")) })
	}
}

// buckets calls visit with the first entry of each bucket of a hash table.
func (h *Heap) buckets(table layout.Ref, visit func(entry layout.Ref)) {
	if entries := h.follow(table, "table"); entries != layout.Nil && h.graph.Klass(entries).IsArray() {
		h.graph.Edges(entries, func(_ layout.Addr, entry layout.Ref) { visit(entry) })
	}
}

// collectionPart matches the nodes of the JDK's collections, and arrays of them.
var collectionPart = regexp.MustCompile(`^java\.(util\.[\w.]+|lang\.ThreadLocal\$ThreadLocalMap)\$(\w*Node|Entry|HashEntry|\w*MapEntry|TreeBin|Segment|\w*Index)(\[\])?$`)

// collectionName matches the JDK's collections, and their wrappers.
var collectionName = regexp.MustCompile(`^java\.util\.[\w.$]*(Map|Hashtable|List|Vector|Set|Queue|Deque)$`)

// isCollection reports whether k is one of the JDK's collections, or inherits its storage from one.
func isCollection(k *layout.Klass) bool {
	for ; k != nil; k = k.Super {
		if collectionName.MatchString(k.Name) && !strings.HasPrefix(k.Name, "java.util.Abstract") {
			return true
		}
	}
	return false
}

func (h *Heap) isJavaCollection(r layout.Ref) bool { return h.collections()[h.graph.Klass(r).ID] }

// contentFields lead from a collection's node to what the program put in it.
var contentFields = []string{"key", "referent", "value", "val", "item"}

// isJavaPart reports whether the object that from leads to is a piece of a JDK
// collection's machinery, and not something that the program put in it.
func (h *Heap) isJavaPart(from heapgraph.Step, to layout.Ref) bool {
	holder, k := h.Object(from.Ref), h.graph.Klass(to)
	if holder.Klass.IsArray() {
		return h.parts()[holder.Klass.ID] && h.parts()[k.ID]
	}
	if !h.parts()[k.ID] && (!k.IsArray() || len(k.OopMap) == 0) {
		return false
	}
	f, _ := fieldCovering(holder, from.Slot)
	declarer := holder.Klass
	for declarer.Super != nil && !slices.ContainsFunc(declarer.Fields, func(own layout.Field) bool { return own.Offset == f.Offset }) {
		declarer = declarer.Super
	}
	inLibrary := strings.HasPrefix(declarer.Name, "java.util.") || strings.HasPrefix(declarer.Name, "java.lang.ThreadLocal$")
	return inLibrary && !slices.Contains(contentFields, f.Name)
}

// javaSubscript names the way from a collection, through its parts, to an element.
// steps begin with the collection and end with the last part.
func (h *Heap) javaSubscript(steps []heapgraph.Step, key func(layout.Ref) string) string {
	last := steps[len(steps)-1]
	o := h.Object(last.Ref)
	f, _ := fieldCovering(o, last.Slot)
	switch collection := h.graph.Klass(steps[0].Ref).Name; {
	case f.Name == "value" || f.Name == "val":
		if k := h.follow(last.Ref, "key"); k != layout.Nil {
			return "[" + key(k) + "]"
		}
		return "[" + key(h.follow(last.Ref, "referent")) + "]"
	case f.Name == "key" || f.Name == "referent":
		return ".<key>"
	case !o.Klass.IsArray() || h.parts()[o.Klass.ID] || f.Type != layout.Reference:
		return anyElement
	case collection == "java.util.IdentityHashMap" || collection == "java.util.ImmutableCollections$MapN":
		// Keys and values lie in turn in one array.
		if (last.Slot-o.Addr-layout.ArrayHeader)/layout.RefSize%2 == 0 || o.Klass.Element != layout.RefSize {
			return ".<key>"
		}
		return "[" + key(*h.Memory.Slot(last.Slot - layout.RefSize)) + "]"
	}
	return h.FieldAt(last)
}

var boxes = []string{
	"java.lang.Integer", "java.lang.Long", "java.lang.Short", "java.lang.Byte",
	"java.lang.Character", "java.lang.Boolean", "java.lang.Float", "java.lang.Double",
}

// javaKey shows a map's key: as a literal if it has one, and else by class and address.
func (h *Heap) javaKey(r layout.Ref) string {
	if r == layout.Nil {
		return "null"
	}
	o := h.Object(r)
	if text, ok := h.QuotedText(r, shownText); ok {
		return text
	}
	if f, ok := o.Klass.Field("value"); ok && slices.Contains(boxes, o.Class()) && f.Type < layout.Reference && !o.Klass.IsArray() {
		return Number(h.Memory, o.Addr.Add(f.Offset), f.Type)
	}
	if c := h.classAt(r); c != nil {
		return c.Name + ".class"
	}
	for k := o.Klass; k != nil; k = k.Super {
		if k.Name == "java.lang.ThreadLocal" && h.find(r) {
			if class, slot := h.paths.Via(r); h.classAt(class) != nil {
				return h.declaredField(heapgraph.Step{Ref: class, Slot: slot})
			}
		}
		if name := h.follow(r, "name"); k.Name == "java.lang.Enum" && name != layout.Nil {
			if constant, _, ok := h.Text(name, shownText); ok {
				return constant
			}
		}
	}
	return simpleName(o.Class()) + "@" + r.String()
}

// loaderName describes a class loader, with its name if it has one.
func (h *Heap) loaderName(loader layout.Ref) string {
	if loader == layout.Nil {
		return "the boot loader"
	}
	class := h.graph.Klass(loader).Name
	if name := h.follow(loader, "name"); name != layout.Nil {
		if text, ok := h.QuotedText(name, shownText); ok {
			return class + " " + text
		}
	}
	return class
}

// isProgramsCode reports whether the fields of o are ones that the program's source declares.
// What a lambda has captured has no name there, and nor has the storage that a collection inherits.
func (h *Heap) isProgramsCode(o walker.Object) bool {
	if c := h.classAt(o.Addr.Ref()); c != nil {
		return !isLibrary(c.Name)
	}
	return !o.Klass.IsArray() && !isLibrary(o.Class()) && !isContainer(o.Class()) &&
		!strings.Contains(o.Class(), "$$Lambda") && !h.isJavaCollection(o.Addr.Ref())
}
