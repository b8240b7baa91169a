// Package golang is the dialect of a heap that was captured from a Go program. It reads
// what package goheap wrote, and trusts none of it to be well formed.
package golang

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/cmd/internal/goheap"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

type dialect struct {
	heap  *walker.Heap
	facts layout.Ref
}

// View returns the dialect of a captured heap, though it may since have been collected.
// For any other heap it returns nil.
func View(h *walker.Heap) analysis.Dialect {
	i := slices.IndexFunc(h.Roots, func(r walker.Root) bool {
		return r.Kind == goheap.RootCapture && r.Ref != layout.Nil && roleOf(h.Object(r.Ref).Klass) == goheap.RoleFacts
	})
	if i < 0 || h.Manual {
		return nil
	}
	return dialect{h, h.Roots[i].Ref}
}

func roleOf(k *layout.Klass) goheap.Role { return goheap.Role(k.GoType) }

func (d dialect) Traits() analysis.Traits {
	version := d.textField(d.facts, goheap.FieldVersion)
	remark := fmt.Sprintf("Sizes are the size classes of %s. The stacks of %s take %s more", version,
		count(d.number(d.facts, goheap.FieldGoroutines), "goroutine"), size(d.number(d.facts, goheap.FieldStackBytes)))
	if untyped := d.number(d.facts, goheap.FieldUntypedBytes); untyped > 0 {
		remark += ", and " + size(untyped) + " of the heap has no known type"
	}
	return analysis.Traits{
		Title: "Go heap", Host: "Go", Remarks: []string{remark}, Static: goheap.VariablePrefix, Thread: "goroutine group",
		Outlasting: "a package's variable", Expressions: true, StandIns: true,
	}
}

func size[N ~int64 | ~uint64](n N) string { return humanize.IBytes(uint64(n)) }

func count[N ~int | ~int64 | ~uint64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return humanize.Comma(int64(n)) + " " + noun
}

// importPath matches a package's path up to its last element, and majorVersion a last element that is no name.
var (
	importPath   = regexp.MustCompile(`(?:[\w.~%-]+/)+`)
	majorVersion = regexp.MustCompile(`/v(?:[2-9]|[1-9]\d+)\.`)
)

// short qualifies the names in a text by their packages alone, as source code does.
func short(name string) string {
	if !strings.Contains(name, "/") {
		return name
	}
	return importPath.ReplaceAllString(majorVersion.ReplaceAllString(name, "."), "")
}

func (dialect) ClassName(class string) string { return short(class) }

func isVariable(role goheap.Role) bool {
	return role == goheap.RoleVariable || role == goheap.RoleLibraryVariable || role == goheap.RoleRuntimeVariable
}

func (dialect) Klass(k *layout.Klass) analysis.KlassTraits {
	role := roleOf(k)
	t := analysis.KlassTraits{
		Label: short(k.Name), Library: role != goheap.RoleProgram && role != goheap.RoleClosure,
		Program:    role == goheap.RoleProgram && !k.IsArray(),
		Incidental: role == goheap.RoleFrame || role == goheap.RoleChannel || strings.HasPrefix(k.Name, "runtime."),
	}
	switch role {
	case goheap.RoleMap, goheap.RoleTrieNode:
		t.Collection, t.MapStorage = true, true
	case goheap.RoleMapIndex, goheap.RoleMapGroup:
		t.MapStorage = true
	case goheap.RoleChannel:
		t.Collection = true
	case goheap.RoleProgram, goheap.RoleLibrary:
		t.Collection = k.IsArray()
	case goheap.RoleVariable, goheap.RoleLibraryVariable, goheap.RoleRuntimeVariable:
		t.Statics = strings.TrimPrefix(t.Label, goheap.VariablePrefix)
	}
	return t
}

func (d dialect) Size(o walker.Object) layout.Size {
	if o.IsFiller() {
		return o.Size
	}
	return goheap.SizeOf(d.heap.Memory, o.Addr)
}

func (d dialect) Standalone() *walker.Heap { return d.heap }

func (d dialect) Bind(h *analysis.Heap) analysis.Model {
	return &model{Plain: analysis.Plain{Heap: h}, dialect: d, roles: analysis.PerKlass(h, roleOf)}
}

type model struct {
	analysis.Plain
	dialect
	roles []goheap.Role // by klass ID
}

func (m *model) SizeOf(r layout.Ref) layout.Size { return goheap.SizeOf(m.heap.Memory, r.Addr()) }

func (m *model) role(r layout.Ref) goheap.Role { return m.roles[m.Heap.Graph.Klass(r).ID] }

func (m *model) Garbage(unreachable walker.Tally) []analysis.Omission {
	unreachable.Count += int64(m.number(m.facts, goheap.FieldGarbageObjects))
	unreachable.Bytes += layout.Size(m.number(m.facts, goheap.FieldGarbageBytes))
	return []analysis.Omission{{Tally: unreachable, Reason: "no root led to: garbage, which a capture only counts"}}
}
