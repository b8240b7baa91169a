package analysis

import (
	"fmt"
	"strconv"

	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Plain is the [Model] of a heap that follows a collector's rules, and whose objects mean
// no more than their klasses say.
type Plain struct{ Heap *Heap }

// Rules returns a collector's rules.
func (p Plain) Rules() Rules { return newCollectorRules(p.Heap) }

// SizeOf is the size in the heap.
func (p Plain) SizeOf(r layout.Ref) layout.Size { return p.Heap.Graph.Size(r) }

// IsPart knows no collections.
func (Plain) IsPart(heapgraph.Step, layout.Ref) bool { return false }

// Via names a field.
func (p Plain) Via(steps []heapgraph.Step, _ bool) string { return p.Heap.FieldAt(steps[0]) }

// Key knows no maps.
func (Plain) Key([]heapgraph.Step) string { return "" }

// Describe gives the object's summary.
func (p Plain) Describe(r layout.Ref) string { return p.Heap.Summary(r) }

// Chars knows no strings.
func (Plain) Chars(layout.Ref) (Chars, bool) { return Chars{}, false }

// Value shows a number, or a reference with a summary of its target.
func (p Plain) Value(at heapgraph.Step, t layout.Type) (string, layout.Size) {
	switch mem := p.Heap.Memory; {
	case t == layout.Ambiguous:
		return fmt.Sprintf("%#x", uint64(*mem.Value(at.Slot))), t.Size()
	case t == layout.Tagged && mem.Value(at.Slot).IsInt():
		return strconv.FormatInt(mem.Value(at.Slot).Int(), 10), t.Size()
	case t < layout.Reference:
		return Number(mem, at.Slot, t), t.Size()
	}
	r := heapgraph.Load(p.Heap.Memory, at.Slot, t)
	if r == layout.Nil {
		return "nil", t.Size()
	}
	return r.String() + " " + p.Heap.Summary(r), t.Size()
}

// Roles gives no object a role.
func (Plain) Roles() []Role { return nil }

// RoleName is the name of the class.
func (p Plain) RoleName(k *layout.Klass, _ Role) string { return p.Heap.Dialect.ClassName(k.Name) }

// Origins ranks a collector's roots.
func (p Plain) Origins() (origins []Origin) {
	for _, root := range p.Heap.rules.Roots() {
		origins = append(origins, Origin{Root: root, Rank: RankOf(root.Kind)})
	}
	return origins
}

// RootName is a named root's name, and any other's description.
func (Plain) RootName(root walker.Root) string {
	if root.Kind == walker.RootNamed && root.Name != "" {
		return root.Name
	}
	return DescribeRoot(root)
}

// RootFamily drops the digits from a named root's name.
func (Plain) RootFamily(root walker.Root) string {
	if root.Kind == walker.RootNamed {
		root.Name = WithoutDigits(root.Name)
	}
	return DescribeRoot(root)
}

// IsIncidental takes every edge for a reason.
func (Plain) IsIncidental(heapgraph.Step, layout.Ref) bool { return false }

// Claim leaves everything to the roots.
func (Plain) Claim(*Attribution) {}

// Remark adds nothing.
func (Plain) Remark(func(layout.Ref) *Suspect) {}

// Garbage calls it that.
func (Plain) Garbage(unreachable walker.Tally) []Omission {
	return []Omission{{unreachable, "no root leads to: garbage"}}
}

// Threads knows none.
func (Plain) Threads(int) ([]Thread, int, Totals) { return nil, 0, Totals{} }

// Loaders knows none.
func (Plain) Loaders() []Loader { return nil }
