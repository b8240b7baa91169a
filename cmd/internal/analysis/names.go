package analysis

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
)

// ClassName returns the name by which a person knows a class. It differs from the
// klass's only for heapkit's containers.
func ClassName(class string) string { return containerName(class) }

// Label names k's objects for a person. Unlike ClassName, it tells apart the class
// objects of a JVM.
func Label(k *layout.Klass) string { return ClassName(hprof.Describe(k)) }

// Summary is an object's label, and the start of its text if it has one.
func (h *Heap) Summary(r layout.Ref) string {
	return h.withText(Label(h.graph.Klass(r)), r)
}

// Describe is Summary for an object whose path is wanted anyway. The path tells a
// container's storage from any other array of its class. A JDK map's entry gets its key.
func (h *Heap) Describe(r layout.Ref) string {
	if key := h.follow(r, "key"); key != layout.Nil && h.parts()[h.graph.Klass(r).ID] {
		return h.Summary(r) + " for " + h.javaKey(key)
	}
	if k := h.graph.Klass(r); h.JVM == nil && k.IsArray() && h.find(r) {
		if holder, slot := h.paths.Via(r); holder != layout.Nil {
			return h.withText(storageName(k.Name, h.roleOf(heapgraph.Step{Ref: holder, Slot: slot})), r)
		}
	}
	return h.Summary(r)
}

func (h *Heap) withText(label string, r layout.Ref) string {
	if text, ok := h.QuotedText(r, shownText); ok {
		return label + " " + text
	}
	return label
}

var packages = regexp.MustCompile(`[^.\[\], ]+\.`)

// simpleName drops the packages from a class's name.
func simpleName(class string) string { return packages.ReplaceAllString(class, "") }

// FindClass returns which klasses, by ID, a person means by name: those that have it, or
// else the ones that it is the end of, such as "HashMap", "HashMap$Node",
// "HashMap.Node" or "Node". It fails if there is none, or if they have several names.
func FindClass(klasses *layout.Table, name string) ([]bool, error) {
	loose := strings.NewReplacer("$", ".", " ", "").Replace
	for _, matches := range []func(class string) bool{
		func(class string) bool { return class == name },
		func(class string) bool { return ClassName(class) == name },
		func(class string) bool { return loose(ClassName(class)) == loose(name) },
		func(class string) bool { return simpleName(class) == name },
		func(class string) bool {
			return strings.HasSuffix(loose(class), "."+loose(name)) && !isContainer(class)
		},
	} {
		var names []string
		wanted := make([]bool, len(klasses.All())+1)
		for _, k := range klasses.All() {
			if wanted[k.ID] = matches(k.Name); wanted[k.ID] {
				names = append(names, ClassName(k.Name))
			}
		}
		slices.Sort(names)
		if names = slices.Compact(names); len(names) == 1 {
			return wanted, nil
		} else if len(names) > 1 {
			const shown = 10
			return nil, fmt.Errorf("%d classes called %q: %s", len(names), name, list(names, shown))
		}
	}
	return nil, fmt.Errorf("no class %q; 'heaptool stats --limit 0' lists them", name)
}

// list joins names as a sentence would, and counts those past the limit.
func list(names []string, limit int) string {
	if len(names) > limit {
		return strings.Join(names[:limit], ", ") + " and " + humanize.Comma(int64(len(names)-limit)) + " more"
	}
	if last := len(names) - 1; last > 0 {
		return strings.Join(names[:last], ", ") + " and " + names[last]
	}
	return strings.Join(names, "")
}
