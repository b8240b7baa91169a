package gc

import (
	"cmp"
	"fmt"
	"log/slog"
	"reflect"
	"regexp"
	"runtime"
	"strings"
	"time"

	"github.com/heapkit/heapkit/internal/asm"
)

// stalled reports mutators that keep a pause waiting. The default warning shows who they are.
func (h *Heap) stalled(waited time.Duration, mutators int) {
	if h.options.OnStall != nil {
		h.options.OnStall(Stall{Waited: waited, Mutators: mutators})
		return
	}
	var running []string
	for _, s := range stacks(true) {
		if s.runsIn(h) {
			running = append(running, strings.TrimSpace(string(s)))
		}
	}
	cmp.Or(h.options.Logger, slog.Default()).Warn("heapkit collection is waiting for mutators to reach a safepoint",
		"waited", waited, "mutators", mutators, "stacks", strings.Join(running, "\n\n"))
}

// stack is a goroutine's stack trace. Go gives those of other goroutines only all together,
// and as text.
type stack string

// stacks returns the caller's stack, and then with all the others'.
func stacks(all bool) (found []stack) {
	const most = 64 << 20
	text := make([]byte, 16<<10)
	n := runtime.Stack(text, all)
	for ; n == len(text) && n < most; n = runtime.Stack(text, all) {
		text = make([]byte, 4*n)
	}
	for one := range strings.SplitSeq(string(text[:n]), "\n\n") {
		found = append(found, stack(one))
	}
	return found
}

// runsIn reports whether the goroutine is a running mutator of h. It reads from the
// innermost call outwards. A call that waits at a safepoint belongs to the next Do, whose
// first argument says which heap that is on.
func (s stack) runsIn(h *Heap) bool {
	pkg, waiting := reflect.TypeFor[Heap]().PkgPath(), false
	for line := range strings.Lines(string(s)) {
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
		case ".(*Mutator).parked", ".(*Mutator).stopTheWorld":
			waiting = true
		default:
			waiting = waiting || strings.HasPrefix(name, "/internal/safepoint.")
		}
	}
	return false
}

var createdByPull = regexp.MustCompile(`\ncreated by iter\.Pull\S* in (goroutine \d+)\n`)

// puller returns how the stack of the goroutine that called iter.Pull begins, if this one runs
// the iterator. The two take turns, so to the program they are one goroutine.
func (s stack) puller() (heading string, pulled bool) {
	if match := createdByPull.FindStringSubmatch(string(s)); match != nil {
		return match[1] + " ", true
	}
	return "", false
}

// onOwnGoroutine reports whether the caller is the goroutine of m's Do, or a pulled iterator.
func (m *Mutator) onOwnGoroutine() bool {
	id := asm.Goroutine()
	if id == m.goroutine || id == m.pulled {
		return true
	}
	_, pulled := stacks(false)[0].puller()
	if pulled {
		m.pulled = id
	}
	return pulled
}

// pulledByLateMutator reports whether m's Do is in an iterator that is being pulled from inside
// another Do on the heap. That one cannot reach a safepoint until this one has returned.
func (m *Mutator) pulledByLateMutator() bool {
	heading, pulled := stacks(false)[0].puller()
	// To read every stack stops the program, so a crowd of iterators does not queue up to do it.
	if !pulled || asm.Goroutine() != m.goroutine || !m.heap.readingStacks.TryLock() {
		return false
	}
	defer m.heap.readingStacks.Unlock()
	for all := stacks(true); pulled; {
		var caller stack
		for _, s := range all {
			if rest, ok := strings.CutPrefix(string(s), heading); ok && strings.HasPrefix(rest, "[coroutine") {
				caller = s
			}
		}
		if caller.runsIn(m.heap) {
			return true
		}
		heading, pulled = caller.puller()
	}
	return false
}
