package golang

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/cmd/internal/goheap"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
)

// group is the goroutines that a person would count together.
type group struct {
	groupKey
	members []layout.Ref
	stacks  layout.Size
	states  map[string]int
}

type groupKey struct{ function, state, startedAt, trace string }

// groups puts together the goroutines that run one function. With byStack,
// they must also be in one state, have one stack and have been started at one place.
func (m *model) groups(byStack bool) (groups []*group) {
	byKey := map[groupKey]*group{}
	for _, root := range m.heap.Roots {
		if root.Ref == layout.Nil || m.role(root.Ref) != goheap.RoleGoroutine {
			continue
		}
		key := groupKey{function: m.textField(root.Ref, goheap.FieldFunction)}
		state := m.textField(root.Ref, goheap.FieldState)
		if byStack {
			key.state = state
			key.startedAt, key.trace = m.textField(root.Ref, goheap.FieldStartedAt), m.textField(root.Ref, goheap.FieldTrace)
		}
		g := byKey[key]
		if g == nil {
			g = &group{groupKey: key, states: map[string]int{}}
			byKey[key], groups = g, append(groups, g)
		}
		g.states[state]++
		g.members, g.stacks = append(g.members, root.Ref), g.stacks+layout.Size(m.number(root.Ref, goheap.FieldStackSize))
	}
	return groups
}

func (m *model) title(g *group) string {
	who := count(len(g.members), "goroutine")
	if len(g.members) == 1 {
		who = fmt.Sprintf("goroutine %d", m.number(g.members[0], goheap.FieldID))
	}
	states := slices.SortedFunc(maps.Keys(g.states), func(a, b string) int { return cmp.Or(cmp.Compare(g.states[b], g.states[a]), cmp.Compare(a, b)) })
	if len(states) > 1 {
		return fmt.Sprintf("%s in %s, %s of them in %s", who, short(g.function), humanize.Comma(int64(g.states[states[0]])), states[0])
	}
	return who + " in " + short(g.function) + ", " + states[0]
}

// shortCall shortens the function in a line of a trace, and leaves the file's path whole.
func shortCall(line string) string {
	if i := strings.LastIndex(line, " ("); i >= 0 {
		return short(line[:i]) + line[i:]
	}
	return line
}

// locals calls visit with each pointer of each of a goroutine's frames, from the outermost.
func (m *model) locals(goroutine layout.Ref, visit func(from heapgraph.Step, to layout.Ref)) {
	list := m.Heap.Follow(goroutine, goheap.FieldFrames)
	if list == layout.Nil {
		return
	}
	var frames []layout.Ref
	m.Heap.Graph.Edges(list, func(_ layout.Addr, frame layout.Ref) { frames = append(frames, frame) })
	for _, frame := range slices.Backward(frames) {
		m.Heap.Graph.Edges(frame, func(slot layout.Addr, to layout.Ref) { visit(heapgraph.Step{Ref: frame, Slot: slot}, to) })
	}
}

// claimGoroutines claims the locals one by one, so that the largest is where a suspect's path leads.
func (m *model) claimGoroutines(a *analysis.Attribution, groups []*group) (ids []analysis.HolderID) {
	tree, titles := a.Dominators(), map[string]int{}
	for _, g := range groups {
		title := m.title(g)
		if titles[title]++; titles[title] > 1 { // groups that differ only in their stacks
			title += fmt.Sprintf(" (%d)", titles[title])
		}
		id := a.Holder(kindGoroutine, "goroutines in "+g.function, title)
		ids = append(ids, id)
		for _, r := range g.members {
			own := tree.Node(r)
			if !a.IsFree(own) {
				continue
			}
			a.ClaimPart(own, id, 0)
			if n := tree.Node(m.Heap.Follow(r, goheap.FieldG)); tree.Parents[n] == own && a.IsFree(n) { // which has its deferred calls
				a.Claim(n, id)
			}
			m.locals(r, func(from heapgraph.Step, to layout.Ref) {
				// Its dominator is the frame, or the list or the goroutine if others have it too.
				n, frame := tree.Node(to), tree.Node(from.Ref)
				if parent := tree.Parents[n]; a.IsFree(n) && (parent == frame || parent == tree.Parents[frame] || parent == own) {
					a.Claim(n, id)
				}
			})
		}
	}
	return ids
}

// claimSharedLocals names what is large, and on the stacks of several goroutines, by the variable
// that the oldest has for it. That is often a server which main made, and is nobody's in particular.
func (m *model) claimSharedLocals(a *analysis.Attribution, groups []*group) {
	tree := a.Dominators()
	large := layout.Size(analysis.SuspectShare * float64(tree.Retained[heapgraph.Top]))
	for _, g := range groups {
		for _, r := range g.members {
			m.locals(r, func(from heapgraph.Step, to layout.Ref) {
				n, frame := tree.Node(to), m.Heap.Graph.Klass(from.Ref).Name
				if !a.IsLoose(n) || tree.Retained[n] < large || n < tree.Rounds[1] || n >= tree.Rounds[2] ||
					strings.HasPrefix(frame, goheap.FramePrefix+"runtime.") || strings.HasPrefix(m.fieldAt(from).Name, "<") {
					return
				}
				name := strings.TrimSpace(m.Via([]heapgraph.Step{from}, false))
				a.Claim(n, a.Holder(analysis.KindLocal, name, name))
			})
		}
	}
}

// remarkOnGoroutines names the variable under which most of a suspect lies, and says where its goroutines come from.
func (m *model) remarkOnGoroutines(of func(layout.Ref) *analysis.Suspect) {
	stacks, largest := map[*analysis.Suspect]layout.Size{}, map[*analysis.Suspect]*group{}
	members := map[*analysis.Suspect]int{}
	for _, g := range m.groups(true) {
		if s := of(g.members[0]); s != nil {
			stacks[s] += g.stacks
			members[s] += len(g.members)
			if largest[s] == nil || len(g.members) > len(largest[s].members) {
				largest[s] = g
			}
		}
	}
	for s, g := range largest {
		if g.startedAt != "" && g.function != "main.main" {
			s.Remarks = append(s.Remarks, "started by "+shortCall(g.startedAt))
		}
		if stacks[s] >= s.Bytes/100 {
			s.Remarks = append(s.Remarks, "stacks take "+size(stacks[s])+" more, outside the heap")
		}
		path, _ := m.Heap.PathTo(s.Pile)
		for _, step := range path.Steps {
			if members[s] == 1 && s.PileBytes > s.Bytes/2 && s.Kind == kindGoroutine && m.role(step.Ref) == goheap.RoleFrame {
				s.Holder += " (" + strings.TrimSpace(m.Via([]heapgraph.Step{step}, false)) + ")"
			}
		}
	}
}

func (m *model) Threads(limit int) ([]analysis.Thread, int, analysis.Totals) {
	groups := m.groups(true)
	var ids []analysis.HolderID
	a := m.Heap.Attribute(analysis.FineShare, func(a *analysis.Attribution) { ids = m.claim(a, groups) })
	bytes := map[*group]layout.Size{}
	for i, g := range groups {
		bytes[g] = a.Bytes(ids[i])
	}
	slices.SortStableFunc(groups, func(a, b *group) int { return cmp.Compare(bytes[b]+b.stacks, bytes[a]+a.stacks) })
	var threads []analysis.Thread
	for _, g := range groups[:min(limit, len(groups))] {
		threads = append(threads, analysis.Thread{
			Name: m.title(g), Title: m.title(g), Object: g.members[0], Bytes: bytes[g], Frames: m.frames(a.Dominators(), g),
			Count: len(g.members), Stacks: g.stacks, StartedAt: shortCall(g.startedAt),
		})
	}
	return threads, len(groups), m.Heap.Totals(a.Dominators())
}

// frames sums each variable over the group, and gives its largest object for an example.
func (m *model) frames(tree *heapgraph.Tree, g *group) (frames []analysis.Frame) {
	for line := range strings.SplitSeq(g.trace, "\n") {
		frames = append(frames, analysis.Frame{Name: shortCall(line)})
	}
	seen := map[layout.Ref]bool{}
	for _, r := range g.members {
		m.locals(r, func(from heapgraph.Step, to layout.Ref) {
			n := tree.Node(to)
			if seen[to] || n < tree.Rounds[1] || n >= tree.Rounds[2] || m.IsIncidental(from, to) {
				return
			}
			seen[to] = true
			f := &frames[min(m.number(from.Ref, goheap.FieldDepth), uint64(len(frames)-1))]
			name, _, _ := strings.Cut(strings.TrimPrefix(m.fieldAt(from).Name, "&"), "[")
			i := slices.IndexFunc(f.Locals, func(l analysis.Local) bool { return l.Name == name })
			if i < 0 {
				i, f.Locals = len(f.Locals), append(f.Locals, analysis.Local{Name: name, Ref: to})
			}
			local := &f.Locals[i]
			if tree.Retained[n] > tree.Retained[tree.Node(local.Ref)] {
				local.Ref = to
			}
			f.Bytes, local.Retained = f.Bytes+tree.Retained[n], local.Retained+tree.Retained[n]
		})
	}
	for _, f := range frames {
		slices.SortStableFunc(f.Locals, func(a, b analysis.Local) int { return cmp.Compare(b.Retained, a.Retained) })
	}
	return frames
}
