package golang

// A path reads as a Go expression. The objects that the source does not mention are parts,
// and each step through one adds at most a subscript:
//
//	a map       header → directory → table → groups → the element, under its key
//	sync.Map    the nodes of a trie → an entry → its value, under its key
//	a slice     → its array → the element, by its index in the slice
//	a channel   → its buffer → the element
//	a goroutine → its frames → a frame → the variable

import (
	"strconv"
	"strings"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/cmd/internal/goheap"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
)

func (m *model) IsPart(from heapgraph.Step, to layout.Ref) bool {
	switch m.role(to) {
	case goheap.RoleMapIndex, goheap.RoleMapGroup, goheap.RoleChannelBuffer, goheap.RoleFrames, goheap.RoleFrame:
		return true
	case goheap.RoleTrieNode:
		return m.role(from.Ref) == goheap.RoleTrieNode && m.fieldAt(from).Name != "value"
	}
	if strings.HasPrefix(m.Heap.Graph.Klass(to).Name, goheap.BoxedPrefix) {
		return true
	}
	return m.Heap.Graph.Klass(to).IsArray() && m.fieldAt(from).Target == goheap.TargetSlice
}

func (m *model) fieldAt(step heapgraph.Step) layout.Field {
	f, _ := analysis.FieldCovering(m.Heap.Object(step.Ref), step.Slot)
	return f
}

// selector writes a field's name as it follows an expression.
func selector(name string) string {
	if name == "" || name[0] == '[' || name[0] == '.' {
		return name
	}
	return "." + strings.TrimPrefix(name, "&")
}

func (m *model) Via(steps []heapgraph.Step, keys bool) (via string) {
	for i, step := range steps {
		o := m.Heap.Object(step.Ref)
		f, base := analysis.FieldCovering(o, step.Slot)
		if to := m.pointer(step.Slot).Ref; f.Type == layout.Reference && to != layout.Nil && m.role(to) == goheap.RoleTrieNode {
			f.Name = strings.TrimSuffix(strings.TrimSuffix(f.Name, "m.root"), ".") // the inside of a sync.Map
		}
		keyName, rest, isEntry := m.entryOf(step)
		switch role := m.role(step.Ref); {
		case isEntry && keyName == "":
			via += ".<key>" + rest
		case isEntry && keys:
			via += "[" + m.key(o, base, keyName) + "]" + rest
		case isEntry:
			via += analysis.AnyElement + rest
		case role == goheap.RoleMap, role == goheap.RoleMapIndex, role == goheap.RoleTrieNode, role == goheap.RoleFrames,
			role == goheap.RoleChannel && f.Name == "buf", role == goheap.RoleGoroutine && f.Name == goheap.FieldFrames:
		case role == goheap.RoleFrame:
			via += " local " + strings.TrimPrefix(m.Heap.TraitsOf(step.Ref).Label, goheap.FramePrefix) + selector(withoutIndex(f.Name))
		case role == goheap.RoleChannelBuffer || o.Klass.IsArray() && !keys:
			via += analysis.AnyElement + selector(f.Name)
		case o.Klass.IsArray():
			index := layout.Size(base-o.Addr-goheap.Body) / o.Klass.Element
			if i > 0 { // a slice counts from where it points
				index -= m.pointer(steps[i-1].Slot).Offset / o.Klass.Element
			}
			via += "[" + strconv.FormatInt(int64(index), 10) + "]" + selector(f.Name)
		default:
			via += selector(f.Name)
		}
	}
	return via
}

// withoutIndex gives all of a frame's temporaries one name.
func withoutIndex(name string) string {
	if strings.HasPrefix(name, goheap.FieldTemporary) {
		return goheap.FieldTemporary
	}
	return name
}

// entryOf reports whether a step leaves by a map's entry. keyName is the field of its key, or ""
// if it leaves by the key itself. rest is the way on from the element or the key to the slot.
func (m *model) entryOf(step heapgraph.Step) (keyName, rest string, ok bool) {
	switch role := m.role(step.Ref); role {
	case goheap.RoleTrieNode:
		name := m.fieldAt(step).Name
		rest, ok = strings.CutPrefix(name, "value")
		if ok {
			return "key", rest, true
		}
		rest, ok = strings.CutPrefix(name, "key")
		return "", rest, ok
	case goheap.RoleMapGroup:
		part, rest, _ := strings.Cut(m.fieldAt(step).Name, "]")
		if index, isElem := strings.CutPrefix(part, "elem"); isElem {
			return "key" + index + "]", rest, true
		}
		return "", rest, true
	}
	return "", "", false
}

func (m *model) Key(steps []heapgraph.Step) (key string) {
	for _, step := range steps {
		if keyName, _, _ := m.entryOf(step); keyName != "" {
			o := m.Heap.Object(step.Ref)
			_, base := analysis.FieldCovering(o, step.Slot)
			key = m.key(o, base, keyName)
		}
	}
	return key
}

// Describe gives a map its length, a goroutine its state, and a large array what the path uses of it.
func (m *model) Describe(r layout.Ref) string {
	summary := m.Heap.Summary(r)
	switch m.role(r) {
	case goheap.RoleMap:
		return summary + " of " + count(m.number(r, "used"), "key")
	case goheap.RoleChannel:
		return summary + " with " + count(m.number(r, "qcount"), "element")
	case goheap.RoleGoroutine:
		return summary + ", " + m.textField(r, goheap.FieldState)
	}
	if m.isLargeArray(r) {
		if from, ok := m.Heap.Referrer(r); ok && isSlight(m.used(from, r), m.Heap.Size(r)) {
			return summary + " (this " + m.fieldAt(from).Target + " uses " + size(m.used(from, r)) + " of its " + size(m.Heap.Size(r)) + ")"
		}
	}
	return summary
}
