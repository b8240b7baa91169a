package mark

import (
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/layout"
)

// A heap that is seen through a window is marked by one worker, which writes no object. So
// ClearWeak is not called, and whoever copies the objects out asks Keyless and Live instead.
//
// A miss in the window costs a system call, and a sweep in address order makes few. So the
// worker goes wide as soon as it has a frontier worth a round of the stripes, and then takes on
// its stack only what the window has at hand. A list has no such frontier, and misses at each
// hop that leaves the window.

// wideThroughWindow is that frontier: a round of a few GiB costs no more than its misses.
const wideThroughWindow = 4 * batch

// smallAt covers the object at r if it is small.
func smallAt(r layout.Ref) layout.Span { return layout.SpanOf(r.Addr(), space.CardSize) }

// scanThroughWindow scans each run of the tasks that one Memory shows.
func (w *worker) scanThroughWindow(tasks []uint64) {
	w.wide = w.wide || len(w.Tasks) >= wideThroughWindow
	for len(tasks) > 0 {
		w.objects.Show(smallAt(layout.Ref(tasks[0])))
		n := 1
		for ; n < len(tasks); n++ {
			if memory, shown := w.objects.Window.Shows(smallAt(layout.Ref(tasks[n]))); !shown || memory != w.objects.Memory {
				break
			}
		}
		w.scan(tasks[:n])
		tasks = tasks[n:]
	}
}

// greyThroughWindow is greyAll for a worker that is wide.
func (w *worker) greyThroughWindow(refs []layout.Ref) {
	for i, r := range refs {
		if w.objects.Window.Caches(r.Addr()) {
			w.push(r)
		} else {
			shadeAll(w, refs[i:i+1])
		}
	}
}
