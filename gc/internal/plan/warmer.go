package plan

import (
	"time"

	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/layout"
)

// warmer has a task back the memory above the old space before objects are copied
// into it. The first touch of a page can take longer than copying a page of objects, and
// in a virtual machine many times longer, which a pause has no time for.
type warmer struct {
	*tracer
	old   *space.Regional
	task  *task       // nil unless it is at work
	cold  layout.Span // what it has yet to back; all that it was asked for below that is warm
	ahead bool        // what is warm will last for the next pause
}

const (
	// warmPauses is how many pauses' copies are backed ahead. All of that is resident.
	warmPauses = 3
	// A step backs warmedInStep, and a pause can afford to touch affordable for the first time.
	warmedInStep, affordable = 1 << 20, 512 << 10
	// A goroutine keeps its processor during a system call, and others may be queued there.
	// To sleep for a moment lets them go first, which to yield would not.
	moment = 20 * time.Microsecond
)

// warm asks for enough of the free memory to be backed for the next few pauses, each of
// which may copy the given size. It backs no more than most, but always enough for the next.
func (w *warmer) warm(copied, most layout.Size) {
	free := w.old.Free()
	if w.cold.End > free.Start.Add(2*warmPauses*copied) { // the top has dropped, and pages may have been released
		w.forget()
	}
	w.cold.Start = max(w.cold.Start, free.Start)
	w.cold.End = max(w.cold.Start, min(free.End, free.Start.Add(max(min(warmPauses*copied, most), copied))))
	w.ahead = w.cold.Start >= free.Start.Add(copied)
	w.old.Backing(w.cold.End)
	if w.task == nil && w.cold.Size() >= min(copied, warmedInStep) {
		w.task = w.startTask(0, w.step)
	}
}

// warmNow backs size bytes of the free memory itself, for a heap that starts no goroutine.
func (w *warmer) warmNow(size layout.Size) {
	free := w.old.Free()
	s := layout.Span{Start: max(w.cold.End, free.Start), End: min(free.End, free.Start.Add(size))}
	if size > affordable && s.Start < s.End {
		w.arena.Populate(s)
		w.old.Backing(s.End)
		w.cold = layout.Span{Start: s.End, End: s.End}
	}
}

func (w *warmer) step(t *task) bool {
	s := layout.SpanOf(w.cold.Start, min(w.cold.Size(), warmedInStep))
	if !t.unlocked(func() { w.arena.Populate(s) }) {
		return false
	}
	w.cold.Start = min(max(w.cold.Start, s.End), w.cold.End)
	if w.cold.Size() == 0 {
		w.task = nil
	} else if w.ahead {
		t.rest(moment)
	}
	return w.task != nil
}

// behind reports whether the task is at work, and has not got size bytes above the top.
func (w *warmer) behind(size layout.Size) bool {
	return w.task != nil && w.cold.Start < w.old.Free().Start.Add(size)
}

// forget stops the task, since pages are about to be released or have been.
func (w *warmer) forget() {
	w.task.cancel()
	w.task, w.cold = nil, layout.Span{}
}
