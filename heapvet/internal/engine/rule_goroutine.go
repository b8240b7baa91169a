package engine

import (
	"fmt"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/access"
)

// The goroutine rule: a mutator, and what it has obtained, stay on their goroutine. Another
// goroutine runs in a copy of the state in which all of those have the event spawned.

// fork returns the state that another goroutine sees.
func (f *frame) fork(st *state, cause string) *state {
	forked := st.clone()
	f.happen(forked, spawned, access.Name{}, cause)
	return forked
}

// send checks what is handed to another goroutine.
func (f *frame) send(st *state, v ssa.Value) {
	forked := f.fork(st, "channel send")
	sent := f.reach(forked, f.eval(forked, v), 1)
	closures := sent.filter(func(a atom) bool { return a.root().Kind == functionRoot })
	f.use(sent.join(f.reach(forked, closures, 2)...).filter(func(a atom) bool {
		// A struct may keep the mutator of a Do that is over, for the next one to replace.
		return a.class() != mutator || a.Since.where(f.Events, func(e event) bool { return e.Kind == left }).empty()
	}), f.here(v))
}

func goroutineFinding(a atom, at site, cause event) finding {
	if a.class() == mutator {
		return goroutineRule.misuse(a, at, cause, fmt.Sprintf(
			"the mutator %s leaves its goroutine at %s; call Heap.Do on the other goroutine", at.Text, cause))
	}
	return goroutineRule.misuse(a, at, cause, fmt.Sprintf(
		"%s leaves its goroutine at %s, and may be stale when it is used; pass a *gc.Root or a copy, or pin it", subject(a, at), cause))
}
