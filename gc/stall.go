package gc

import (
	"cmp"
	"fmt"
	"log/slog"
	"reflect"
	"runtime"
	"strings"
)

// stalled reports a pause that is being kept waiting. The default warning shows who by.
func (h *Heap) stalled(s Stall) {
	if h.options.OnStall != nil {
		h.reportStall(s)
		return
	}
	cmp.Or(h.options.Logger, slog.Default()).Warn("heapkit collection is waiting for mutators to reach a safepoint",
		"waited", s.Waited, "mutators", s.Mutators, "stacks", h.runningStacks())
}

// runningStacks returns the stack of each goroutine that is inside Do and not at a safepoint.
// Go gives the stacks of other goroutines only all together, and as text.
func (h *Heap) runningStacks() string {
	const most = 64 << 20
	text := make([]byte, 64<<10)
	n := runtime.Stack(text, true)
	for ; n == len(text) && n < most; n = runtime.Stack(text, true) {
		text = make([]byte, 4*n)
	}
	var found []string
	for stack := range strings.SplitSeq(string(text[:n]), "\n\n") {
		if h.runsIn(stack) {
			found = append(found, strings.TrimSpace(stack))
		}
	}
	return strings.Join(found, "\n\n")
}

// runsIn reports whether a stack is that of a running mutator of h. It reads from the
// innermost call outwards. A call that waits at a safepoint belongs to the next Do, whose
// first argument says which heap that is on.
func (h *Heap) runsIn(stack string) bool {
	pkg, waiting := reflect.TypeFor[Heap]().PkgPath(), false
	for line := range strings.Lines(stack) {
		call, ours := strings.CutPrefix(line, pkg)
		if !ours {
			continue
		}
		cut := strings.LastIndexByte(call, '(')
		switch name, arguments := call[:max(cut, 0)], call[cut+1:]; name {
		case ".(*Heap).Do", ".(*Heap).lead":
			// Go puts a question mark after an argument that it is not sure of.
			if heap, _, _ := strings.Cut(arguments, ","); !waiting && (heap == fmt.Sprintf("%p", h) || strings.HasSuffix(heap, "?")) {
				return true
			}
			waiting = false
		case ".(*Mutator).parked", ".(*Mutator).leadPause":
			waiting = true
		default:
			waiting = waiting || strings.HasPrefix(name, "/internal/safepoint.")
		}
	}
	return false
}
