package mark

import (
	"slices"
	"sync"

	"golang.org/x/sys/cpu"

	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/layout"
)

// If every worker marked everywhere, the bitmaps' cache lines would bounce between
// cores, and two workers would be slower than one. So the stripes of the heap are
// assigned to owners, and a worker that finds a reference to another's stripe posts
// it there, unread, in a parcel. A worker with nothing else to do still marks
// anywhere, so a stripe's marks have a lock. It is held for as long as the objects in
// a batch stay in that stripe, which costs less than an atomic operation for each.

const (
	stripeWords = space.StripeSize / layout.Alignment
	// parcels is how many references a worker holds back, for all owners together.
	parcels = 4096
	// leastPost is the fewest that are worth posting. Fewer a worker marks itself, so
	// that a list does not wait for another worker at every hop.
	leastPost = 2 * batch
	// sortStep is how many references are sorted between looks at the parcels.
	sortStep = 128
)

// owners has the worker that owns each stripe, by the low byte of its index.
type owners [256]uint8

func (w *worker) owners() *owners {
	if w.crew.Shared {
		return &w.assigned
	}
	return &w.unassigned
}

type lock struct {
	sync.Mutex
	_ cpu.CacheLinePad
}

// hold takes the lock on the marks of r, and lets go of any other.
func (w *worker) hold(r layout.Ref) {
	w.letGo()
	w.lastStripe = uint8(r / stripeWords)
	w.held = &w.locks[w.lastStripe]
	w.held.Lock()
}

// holdFor takes the lock that the first task needs, and returns how many tasks in a row it covers.
func (w *worker) holdFor(tasks []uint64) (n int) {
	w.hold(layout.Ref(tasks[0]))
	for n < len(tasks) && uint8(layout.Ref(tasks[n])/stripeWords) == w.lastStripe {
		n++
	}
	return n
}

func (w *worker) letGo() {
	if w.held != nil {
		w.held.Unlock()
		w.held = nil
	}
}

// parcel holds references for one owner.
type parcel struct {
	refs []uint64
	n    int
}

// send sorts references into parcels, and posts those that are full. The worker's own
// parcel is always due.
func (w *worker) send(refs []layout.Ref) {
	full := max(parcels/len(w.crew.Stacks), leastPost)
	if len(w.mail) != len(w.crew.Stacks) {
		w.mail = make([]parcel, len(w.crew.Stacks), len(w.crew.Stacks)+4) // with a cache line to spare
		for i := range w.mail {
			w.mail[i].refs = make([]uint64, full+sortStep)
		}
	}
	// What lies in the stripe that was just scanned is kept: that is most of a tree.
	mail, owners := w.mail, w.assigned
	if !w.wide {
		owners[w.lastStripe] = uint8(w.Worker)
	}
	for some := range slices.Chunk(refs, sortStep) {
		for _, r := range some {
			p := &mail[owners[uint8(r/stripeWords)]]
			p.refs[p.n] = uint64(r)
			p.n += work.One(r != layout.Nil)
		}
		for owner := range mail {
			if owner == w.Worker || mail[owner].n >= full {
				w.post(owner)
			}
		}
	}
}

// post sends a parcel, or opens it if it is small or its owner is far behind.
func (w *worker) post(owner int) {
	p := &w.mail[owner]
	refs := p.refs[:p.n]
	if p.n = 0; owner == w.Worker || len(refs) < leastPost || !w.crew.Stacks[owner].Post(refs, 4*w.limit) {
		greyAll(w, refs)
	}
}

// flush empties the parcels, and reports whether that has left tasks on the stack.
func (w *worker) flush() bool {
	for owner := range w.mail {
		w.post(owner)
	}
	return len(w.Tasks) > 0
}

// receive takes the references that were posted to the worker. Others may have shared
// tasks with it in the same way, so there can be slices of large objects among them.
func (w *worker) receive() {
	if n := len(w.Collect(w.Stack)); n > 0 {
		greyAll(w, w.popObjects(len(w.Tasks)-n))
	}
}

// sift drops the black objects from what the worker has stolen, which may be posted
// references that nobody has tested. Their headers must not be looked at: an object that was allocated black may be
// of a klass that is newer than the cycle.
func (w *worker) sift() {
	w.Tasks = slices.DeleteFunc(w.Tasks, func(task uint64) bool { return task>>32 == 0 && w.marks.Has(layout.Ref(task)) })
}
