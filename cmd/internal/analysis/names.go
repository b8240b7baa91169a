package analysis

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/heapkit/heapkit/layout"
)

// Summary is an object's label, and the start of its text if it has one.
func (h *Heap) Summary(r layout.Ref) string {
	return h.WithText(h.TraitsOf(r).Label, r)
}

// Describe is Summary for an object whose path is wanted anyway, which can tell more about it.
func (h *Heap) Describe(r layout.Ref) string { return h.Model.Describe(r) }

// WithText adds the start of r's text to a label, if it has one.
func (h *Heap) WithText(label string, r layout.Ref) string {
	if text, ok := h.QuotedText(r, ShownText); ok {
		return label + " " + text
	}
	return label
}

var packages = regexp.MustCompile(`[^.\[\], ]+\.`)

// SimpleName drops the packages from a class's name.
func SimpleName(class string) string { return packages.ReplaceAllString(class, "") }

// FindClass returns which klasses, by ID, a person means by name: those that have it, or
// else the ones that it is the end of, such as "HashMap", "HashMap$Node",
// "HashMap.Node" or "Node". It fails if there is none, or if they have several names.
func FindClass(d Dialect, klasses *layout.Table, name string) ([]bool, error) {
	loose := strings.NewReplacer("$", ".", " ", "").Replace
	for _, matches := range []func(class string) bool{
		func(class string) bool { return class == name },
		func(class string) bool { return d.ClassName(class) == name },
		func(class string) bool { return loose(d.ClassName(class)) == loose(name) },
		func(class string) bool { return SimpleName(class) == name },
		func(class string) bool {
			return strings.HasSuffix(loose(class), "."+loose(name)) && d.ClassName(class) == class
		},
	} {
		var names []string
		wanted := make([]bool, len(klasses.All())+1)
		for _, k := range klasses.All() {
			if wanted[k.ID] = matches(k.Name); wanted[k.ID] {
				names = append(names, d.ClassName(k.Name))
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
