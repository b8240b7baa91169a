// Package jvm is the dialect of a heap that came from an HPROF dump.
package jvm

import (
	"slices"
	"strings"
	"sync"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

type dialect struct{ *hprof.JVM }

// New returns the dialect of a JVM's heap.
func New(j *hprof.JVM) analysis.Dialect { return dialect{j} }

// Threads returns the threads of a JVM's dialect, and none for any other.
func Threads(d analysis.Dialect) []*hprof.Thread {
	if d, ok := d.(dialect); ok {
		return d.Threads()
	}
	return nil
}

// Traits returns those of a JVM with the given sizes.
func Traits(sizes hprof.Sizes) analysis.Traits {
	return analysis.Traits{
		Title: "JVM dump", Host: "the JVM", Sizes: sizes.String(), JVMSizes: &sizes, Static: "static ", Thread: "thread",
		Outlasting: "a static or a Thread's field",
		Graded:     true, LongSearches: true, Expressions: true, ParallelArrays: true, FlatParts: true,
	}
}

func (d dialect) Traits() analysis.Traits { return Traits(d.Sizes) }

func (dialect) ClassName(class string) string { return class }

func (dialect) Klass(k *layout.Klass) analysis.KlassTraits {
	t := analysis.KlassTraits{
		Label: hprof.Describe(k), Library: isLibrary(k.Name), Collection: isCollection(k),
		// A Cleaner refers to the state of every Timer, stream and the like, in order to release it.
		Bystander: isCleanable(k), Incidental: discoveredOffset(k) != 0,
	}
	if t.Label != k.Name {
		t.Statics = strings.TrimPrefix(t.Label, "class ")
		t.Program, t.Library = !isLibrary(t.Statics), false
		return t
	}
	// What a lambda has captured has no name in the source, and nor has the storage that a collection inherits.
	t.Program = !k.IsArray() && !t.Library && !strings.Contains(k.Name, "$$Lambda") && !t.Collection
	return t
}

func (d dialect) Bind(h *analysis.Heap) analysis.Model {
	m := &model{Plain: analysis.Plain{Heap: h}, jvm: d.JVM, discoveredAt: analysis.PerKlass(h, discoveredOffset)}
	m.parts = sync.OnceValue(func() []bool {
		return analysis.PerKlass(h, func(k *layout.Klass) bool { return collectionPart.MatchString(k.Name) })
	})
	m.threadOf = sync.OnceValue(m.indexThreads)
	return m
}

type model struct {
	analysis.Plain
	jvm          *hprof.JVM
	parts        func() []bool // by klass ID: whether it is a piece of a JDK collection
	discoveredAt []layout.Size // by klass ID
	// threadOf holds the thread of each Thread object, and the first that has each local.
	threadOf func() map[layout.Ref]*hprof.Thread
}

func (m *model) Rules() analysis.Rules { return m.jvm }

func (m *model) SizeOf(r layout.Ref) layout.Size {
	if !m.jvm.IsResized() {
		return m.Heap.Graph.Size(r)
	}
	return m.jvm.Size(m.Heap.Object(r))
}

func (m *model) Via(steps []heapgraph.Step, keys bool) string {
	switch c := m.classAt(steps[0].Ref); {
	case len(steps) > 1 && keys:
		return m.javaSubscript(steps, m.javaKey)
	case len(steps) > 1:
		return m.javaSubscript(steps, func(layout.Ref) string { return "*" })
	case c != nil:
		return strings.Replace(m.Heap.FieldAt(steps[0]), "."+c.Name+".", ".", 1)
	}
	return m.Heap.FieldAt(steps[0])
}

func (m *model) Key(steps []heapgraph.Step) (key string) {
	m.javaSubscript(steps, func(r layout.Ref) string { key = m.javaKey(r); return key })
	return key
}

// Describe gives a JDK map's entry its key.
func (m *model) Describe(r layout.Ref) string {
	if key := m.Heap.Follow(r, "key"); key != layout.Nil && m.parts()[m.Heap.Graph.Klass(r).ID] {
		return m.Heap.Summary(r) + " for " + m.javaKey(key)
	}
	return m.Heap.Summary(r)
}

func (m *model) Chars(r layout.Ref) (analysis.Chars, bool) {
	data, wide, ok := m.jvm.Chars(r)
	if !ok {
		return analysis.Chars{}, false
	}
	chars := analysis.Chars{Data: data, Encoding: analysis.Latin1, Array: m.Heap.Follow(r, "value")}
	if wide {
		chars.Encoding = analysis.UTF16
	}
	return chars, true
}

// IsIncidental picks out the links by which the collector chains unrelated Reference objects.
func (m *model) IsIncidental(from heapgraph.Step, _ layout.Ref) bool {
	return from.Slot == from.Ref.Addr().Add(m.discoveredAt[m.Heap.Graph.Klass(from.Ref).ID])
}

func (m *model) Garbage(unreachable walker.Tally) []analysis.Omission {
	fillers := m.jvm.Fillers()
	others := walker.Tally{Count: unreachable.Count - fillers.Count, Bytes: unreachable.Bytes - fillers.Bytes}
	return []analysis.Omission{
		{Tally: others, Reason: "no root leads to: garbage, or held by the JVM in ways that a dump omits"},
		{Tally: fillers, Reason: "the JVM's collector put in unused memory: fillers"},
	}
}

func (m *model) indexThreads() map[layout.Ref]*hprof.Thread {
	threads := map[layout.Ref]*hprof.Thread{}
	for _, thread := range slices.Backward(m.jvm.Threads()) {
		for _, local := range thread.Locals {
			threads[local.Ref] = thread
		}
	}
	for _, thread := range m.jvm.Threads() {
		if thread.Object != layout.Nil {
			threads[thread.Object] = thread
		}
	}
	return threads
}
