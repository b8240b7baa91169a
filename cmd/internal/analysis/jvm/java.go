package jvm

// What the analyses know of the JDK's and Android's classes. A heap that lacks a
// field named here is still analysed, only with plainer names.

import (
	"regexp"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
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

func (m *model) classAt(r layout.Ref) *hprof.Class { return m.jvm.ClassAt(r) }

// residentClasses returns a root for each class of the loaders that run the program:
// the JVM's own, and those that a launcher put in their place. The latter have a
// method on a stack, or are a thread's context. A leaked loader may be either, but it
// comes in copies, so a class or a loader that has a copy proves nothing.
func (m *model) residentClasses() (roots []walker.Root) {
	classes := m.jvm.Classes()
	loaderOf, copies := map[string]layout.Ref{}, map[string]int{}
	resident, loaderCopies := map[layout.Ref]bool{}, map[*layout.Klass]int{}
	for _, c := range classes {
		loaderOf[c.Name] = c.Loader
		copies[c.Name]++
		if _, seen := resident[c.Loader]; !seen && c.Loader != layout.Nil {
			k := m.Heap.Graph.Klass(c.Loader)
			resident[c.Loader] = slices.Contains(builtinLoaders, k.Name)
			loaderCopies[k]++
		}
	}
	keep := func(loader layout.Ref) {
		for ; loader != layout.Nil && !resident[loader]; loader = m.Heap.Follow(loader, "parent") {
			resident[loader] = true
		}
	}
	for _, thread := range m.jvm.Threads() {
		if loader := m.Heap.Follow(thread.Object, "contextClassLoader"); loader != layout.Nil && loaderCopies[m.Heap.Graph.Klass(loader)] == 1 {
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
		if resident[c.Loader] && m.jvm.Reach(c.Object) == hprof.Strong {
			roots = append(roots, walker.Root{Kind: rootClass, Name: c.Name, Ref: c.Object})
		}
	}
	return roots
}

// threadLocals calls visit with each of a thread's maps of thread-locals, and with
// each entry of it and its key, which is nil once the ThreadLocal has died.
func (m *model) threadLocals(thread layout.Ref, visit func(table, entry, key layout.Ref)) {
	for _, name := range []string{"threadLocals", "inheritableThreadLocals"} {
		table := m.Heap.Follow(thread, name)
		m.buckets(table, func(entry layout.Ref) { visit(table, entry, m.Heap.Follow(entry, "referent")) })
	}
}

// buckets calls visit with the first entry of each bucket of a hash table.
func (m *model) buckets(table layout.Ref, visit func(entry layout.Ref)) {
	if entries := m.Heap.Follow(table, "table"); entries != layout.Nil && m.Heap.Graph.Klass(entries).IsArray() {
		m.Heap.Graph.Edges(entries, func(_ layout.Addr, entry layout.Ref) { visit(entry) })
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

// contentFields lead from a collection's node to what the program put in it.
var contentFields = []string{"key", "referent", "value", "val", "item"}

// IsPart reports whether the object that from leads to is a piece of a JDK
// collection's machinery, and not something that the program put in it.
func (m *model) IsPart(from heapgraph.Step, to layout.Ref) bool {
	holder, k := m.Heap.Object(from.Ref), m.Heap.Graph.Klass(to)
	if holder.Klass.IsArray() {
		return m.parts()[holder.Klass.ID] && m.parts()[k.ID]
	}
	if !m.parts()[k.ID] && (!k.IsArray() || len(k.OopMap) == 0) {
		return false
	}
	f, _ := analysis.FieldCovering(holder, from.Slot)
	declarer := holder.Klass
	for declarer.Super != nil && !slices.ContainsFunc(declarer.Fields, func(own layout.Field) bool { return own.Offset == f.Offset }) {
		declarer = declarer.Super
	}
	inLibrary := strings.HasPrefix(declarer.Name, "java.util.") || strings.HasPrefix(declarer.Name, "java.lang.ThreadLocal$")
	return inLibrary && !slices.Contains(contentFields, f.Name)
}

// javaSubscript names the way from a collection, through its parts, to an element.
// steps begin with the collection and end with the last part.
func (m *model) javaSubscript(steps []heapgraph.Step, key func(layout.Ref) string) string {
	last := steps[len(steps)-1]
	o := m.Heap.Object(last.Ref)
	f, _ := analysis.FieldCovering(o, last.Slot)
	switch collection := m.Heap.Graph.Klass(steps[0].Ref).Name; {
	case f.Name == "value" || f.Name == "val":
		if k := m.Heap.Follow(last.Ref, "key"); k != layout.Nil {
			return "[" + key(k) + "]"
		}
		return "[" + key(m.Heap.Follow(last.Ref, "referent")) + "]"
	case f.Name == "key" || f.Name == "referent":
		return ".<key>"
	case !o.Klass.IsArray() || m.parts()[o.Klass.ID] || f.Type != layout.Reference:
		return analysis.AnyElement
	case collection == "java.util.IdentityHashMap" || collection == "java.util.ImmutableCollections$MapN":
		// Keys and values lie in turn in one array.
		if (last.Slot-o.Addr-layout.ArrayHeader)/layout.RefSize%2 == 0 || o.Klass.Element != layout.RefSize {
			return ".<key>"
		}
		return "[" + key(*m.Heap.Memory.Slot(last.Slot - layout.RefSize)) + "]"
	}
	return m.Heap.FieldAt(last)
}

var boxes = []string{
	"java.lang.Integer", "java.lang.Long", "java.lang.Short", "java.lang.Byte",
	"java.lang.Character", "java.lang.Boolean", "java.lang.Float", "java.lang.Double",
}

// javaKey shows a map's key: as a literal if it has one, and else by class and address.
func (m *model) javaKey(r layout.Ref) string {
	if r == layout.Nil {
		return "null"
	}
	o := m.Heap.Object(r)
	if text, ok := m.Heap.QuotedText(r, analysis.ShownText); ok {
		return text
	}
	if f, ok := o.Klass.Field("value"); ok && slices.Contains(boxes, o.Class()) && f.Type < layout.Reference && !o.Klass.IsArray() {
		return analysis.Number(m.Heap.Memory, o.Addr.Add(f.Offset), f.Type)
	}
	if c := m.classAt(r); c != nil {
		return c.Name + ".class"
	}
	for k := o.Klass; k != nil; k = k.Super {
		if k.Name == "java.lang.ThreadLocal" {
			if from, ok := m.Heap.Referrer(r); ok && m.classAt(from.Ref) != nil {
				return m.Heap.DeclaredField(from)
			}
		}
		if name := m.Heap.Follow(r, "name"); k.Name == "java.lang.Enum" && name != layout.Nil {
			if constant, _, ok := m.Heap.Text(name, analysis.ShownText); ok {
				return constant
			}
		}
	}
	return analysis.SimpleName(o.Class()) + "@" + r.String()
}

// loaderName describes a class loader, with its name if it has one.
func (m *model) loaderName(loader layout.Ref) string {
	if loader == layout.Nil {
		return "the boot loader"
	}
	class := m.Heap.Graph.Klass(loader).Name
	if name := m.Heap.Follow(loader, "name"); name != layout.Nil {
		if text, ok := m.Heap.QuotedText(name, analysis.ShownText); ok {
			return class + " " + text
		}
	}
	return class
}
