package analysis

import (
	"cmp"
	"slices"

	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
)

// FineShare is a share for Suspects that leaves next to nothing out.
const FineShare = SuspectShare / 100

// Thread is a thread of a JVM, and what nothing but it holds.
type Thread struct {
	*hprof.Thread
	// Bytes counts its locals, its thread-locals and the fields of its Thread.
	Bytes, ThreadLocals layout.Size
	// Frames are its stack from the innermost. A frame without a method follows
	// them if the dump does not say where some locals are.
	Frames []Frame
}

// Frame is a call in progress, and what it keeps alive.
type Frame struct {
	hprof.Frame
	Bytes layout.Size
	// Locals are those that no outer frame has and nothing but stacks holds, the largest first.
	Locals []Local
}

// Local is an object in a local variable.
type Local struct {
	Ref      layout.Ref
	Retained layout.Size
}

// Threads returns the limit threads that hold most, and the totals of the heap, which
// must be a JVM's.
func (h *Heap) Threads(limit int) ([]Thread, Totals) {
	a := h.attribute(FineShare)
	threads, byThread := make([]Thread, len(h.JVM.Threads())), map[*hprof.Thread]*Thread{}
	for i, t := range h.JVM.Threads() {
		threads[i].Thread, byThread[t] = t, &threads[i]
	}
	for _, holder := range a.holders {
		if t := byThread[holder.thread]; t != nil {
			if t.Bytes += holder.bytes; holder.kind == KindThreadLocal {
				t.ThreadLocals += holder.bytes
			}
		}
	}
	slices.SortStableFunc(threads, func(a, b Thread) int { return cmp.Compare(b.Bytes, a.Bytes) })
	threads = threads[:min(limit, len(threads))]
	for i := range threads {
		threads[i].Frames = a.frames(threads[i].Thread)
	}
	return threads, h.Totals(a.tree)
}

func (a *attribution) frames(t *hprof.Thread) (frames []Frame) {
	for _, f := range t.Stack() {
		frames = append(frames, Frame{Frame: f})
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
				frames = append(frames, Frame{})
			}
		}
		f := &frames[local.Depth]
		f.Bytes, f.Locals = f.Bytes+a.tree.Retained[n], append(f.Locals, Local{local.Ref, a.tree.Retained[n]})
	}
	for _, f := range frames {
		slices.SortStableFunc(f.Locals, func(a, b Local) int { return cmp.Compare(b.Retained, a.Retained) })
	}
	return frames
}

// holdingCode names the program's code by which a thread holds r, which is its Thread or one of
// its locals: the class that it runs, or the method that has the local. It is "" for the JDK's code.
func (h *Heap) holdingCode(thread *hprof.Thread, r layout.Ref) string {
	if r == thread.Object {
		for _, code := range []layout.Ref{h.follow(r, "target"), h.follow(r, "holder", "task"), r} {
			if code != layout.Nil && !isLibrary(h.graph.Klass(code).Name) {
				return h.graph.Klass(code).Name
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
