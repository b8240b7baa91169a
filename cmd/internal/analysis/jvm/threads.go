package jvm

import (
	"cmp"
	"slices"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
)

func (m *model) Threads(limit int) ([]analysis.Thread, int, analysis.Totals) {
	c := m.newClaimer()
	a := m.Heap.Attribute(analysis.FineShare, c.run)
	bytes, threadLocals := map[*hprof.Thread]layout.Size{}, map[*hprof.Thread]layout.Size{}
	for id, t := range c.threads {
		bytes[t] += a.Bytes(id)
	}
	for id, t := range c.threadLocals {
		bytes[t] += a.Bytes(id)
		threadLocals[t] += a.Bytes(id)
	}
	all := slices.Clone(m.jvm.Threads())
	slices.SortStableFunc(all, func(a, b *hprof.Thread) int { return cmp.Compare(bytes[b], bytes[a]) })
	var threads []analysis.Thread
	for _, t := range all[:min(limit, len(all))] {
		threads = append(threads, analysis.Thread{
			Name: t.Name, Title: threadName(t), Object: t.Object, Bytes: bytes[t], ThreadLocals: threadLocals[t], Frames: c.frames(t),
		})
	}
	return threads, len(all), m.Heap.Totals(c.tree)
}

func (a *claimer) frames(t *hprof.Thread) (frames []analysis.Frame) {
	for _, f := range t.Stack() {
		frames = append(frames, analysis.Frame{Name: f.String()})
	}
	known := int32(len(frames))
	outermostFirst := slices.SortedStableFunc(slices.Values(t.Locals), func(a, b hprof.Local) int { return cmp.Compare(b.Depth, a.Depth) })
	seen := map[layout.Ref]bool{}
	for _, local := range outermostFirst {
		n := a.tree.Node(local.Ref)
		if seen[local.Ref] || n < a.tree.Rounds[1] || n == heapgraph.Top {
			continue
		}
		if seen[local.Ref] = true; local.Depth < 0 || local.Depth >= known {
			if local.Depth = known; len(frames) == int(known) {
				frames = append(frames, analysis.Frame{})
			}
		}
		f := &frames[local.Depth]
		f.Bytes, f.Locals = f.Bytes+a.tree.Retained[n], append(f.Locals, analysis.Local{Ref: local.Ref, Retained: a.tree.Retained[n]})
	}
	for _, f := range frames {
		slices.SortStableFunc(f.Locals, func(a, b analysis.Local) int { return cmp.Compare(b.Retained, a.Retained) })
	}
	return frames
}

// holdingCode names the program's code by which a thread holds r, which is its Thread or one of
// its locals: the class that it runs, or the method that has the local. It is "" for the JDK's code.
func (m *model) holdingCode(thread *hprof.Thread, r layout.Ref) string {
	if r == thread.Object {
		for _, code := range []layout.Ref{m.Heap.Follow(r, "target"), m.Heap.Follow(r, "holder", "task"), r} {
			if code != layout.Nil && !isLibrary(m.Heap.Graph.Klass(code).Name) {
				return m.Heap.Graph.Klass(code).Name
			}
		}
		return ""
	}
	stack, outermost, method := thread.Stack(), int32(hprof.NoFrame), ""
	for _, local := range thread.Locals {
		if local.Ref == r && local.Depth > outermost && !isLibrary(stack[local.Depth].Method) {
			outermost, method = local.Depth, stack[local.Depth].Method
		}
	}
	return method
}
