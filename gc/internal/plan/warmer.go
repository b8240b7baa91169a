package plan

import (
	"sync"
	"time"

	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/layout"
)

// warmer has a goroutine back the memory above the old space before objects are copied
// into it. The first touch of a page can take longer than copying a page of objects, and
// in a virtual machine many times longer, which a pause has no time for.
type warmer struct {
	arena *space.Arena
	lock  *sync.Mutex
	task  *task       // nil unless it is at work
	cold  layout.Span // what it has yet to back; all that it was asked for below that is warm
	ahead bool        // what is warm will last for a while
}

// warm asks for enough of the free memory to be backed for the next few pauses, each of
// which may copy the given size.
func (w *warmer) warm(old *space.Regional, copied layout.Size) {
	free := old.Free()
	if w.cold.End > free.Start.Add(8*copied) { // the top has dropped, and pages may have been released
		w.forget()
	}
	w.cold.Start = max(w.cold.Start, free.Start)
	w.cold.End = max(w.cold.Start, min(free.End, free.Start.Add(4*copied)))
	w.ahead = w.cold.Start >= free.Start.Add(2*copied)
	if old.Backing(w.cold.End); w.task == nil && w.cold.Size() >= copied {
		w.task = startTask(w.lock, 0, w.step)
	}
}

// warmNow backs size bytes of the free memory itself, for a heap that starts no goroutine.
// It does nothing for so little that a pause could afford it.
func (w *warmer) warmNow(old *space.Regional, size layout.Size) {
	const affordable = 512 << 10
	free := old.Free()
	s := layout.Span{Start: max(w.cold.End, free.Start), End: min(free.End, free.Start.Add(size))}
	if size > affordable && s.Start < s.End {
		w.arena.Populate(s)
		old.Backing(s.End)
		w.cold = layout.Span{Start: s.End, End: s.End}
	}
}

func (w *warmer) step(t *task) bool {
	const most = 1 << 20
	// A goroutine keeps its processor during a system call, and others may be queued there.
	// To sleep lets them go first, which to yield would not.
	if w.ahead && !t.sleep(20*time.Microsecond) {
		return false
	}
	s := layout.SpanOf(w.cold.Start, min(w.cold.Size(), most))
	if !t.unlocked(func() { w.arena.Populate(s) }) {
		return false
	}
	if w.cold.Start = min(max(w.cold.Start, s.End), w.cold.End); w.cold.Size() == 0 {
		w.task = nil
	}
	return w.task != nil
}

// behind reports whether the goroutine is at work, and has not got as far as end.
func (w *warmer) behind(end layout.Addr) bool { return w.task != nil && w.cold.Start < end }

// forget stops the goroutine, since pages are about to be released or have been.
func (w *warmer) forget() {
	w.task.cancel()
	w.task, w.cold = nil, layout.Span{}
}
