package mark

import (
	"math/bits"
	"slices"
	"sync/atomic"

	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/layout"
)

// The grey bitmap holds what the stacks do not. It comes back out in address order,
// which memory serves about twice as fast as the order of a depth-first search
// through a tangled graph. So a worker whose stack overflows goes wide: it greys
// every child in the bitmap, and sweeps round the heap for its work, until the grey
// objects are too few to pay for the sweeping.
//
// The children of large objects, such as the values of a hash table, are as scattered,
// but never overflow a stack, since each slice's are marked before the next is scanned.
// So they too go in the bitmap, once there have been enough of their slots to pay for a
// round of the stripes. A list of large objects may need a round for each hop, so each
// round that finds too little doubles that number.

const (
	// sparse is the fewest grey objects for each stripe swept that keep a worker wide.
	sparse = 8
	// Passing an empty stripe takes about as long as scanning so many slots.
	slotsPerStripe = 4
)

// frontier is a worker's place in the grey bitmap.
type frontier struct {
	wide      bool
	fanOut    int // slots of large objects since the last sweep that did not pay
	doublings int // of the fan-out that sends children to the bitmap
	stripe    int // the next to sweep
	unvisited int // how many more stripes may hold grey bits that it has not seen
}

// Shade makes a white object grey. Any goroutine may call it during a cycle.
func (m *Marker) Shade(r layout.Ref) {
	if !m.Live(r) {
		// The marker lowers each flag before it reads what the flag stands for. If a flag
		// were raised first here, the marker could lower it, find nothing yet, and never
		// look again.
		atomic.OrUint64(&m.arena.Shaded[r/64], 1<<(r%64))
		raise(&m.Stripes[r/stripeWords].shaded)
		raise(&m.shaded)
	}
}

func raise(flag *atomic.Bool) {
	if !flag.Load() {
		flag.Store(true)
	}
}

// shadeAll greys objects without asking whether they are black: refill does that,
// 64 at a time.
func shadeAll[R layout.Ref | uint64](w *worker, refs []R) {
	if len(refs) == 0 {
		return
	}
	grey, stripes, owners, me := w.arena.Grey, w.Stripes, w.owners(), uint8(w.Worker)
	for _, r := range refs {
		if stripe := r / stripeWords; owners[uint8(stripe)] == me {
			grey[r/64] |= 1 << (r % 64)
			raise(&stripes[stripe].grey)
		} else {
			w.Shade(layout.Ref(r))
		}
	}
	raise(&w.shaded)
	w.unvisited = len(stripes)
}

// pushPart is pushAll for the references in one slice of an object.
func (w *worker) pushPart(object layout.Span, refs []layout.Ref) {
	large := object.Size() > sliceSize
	if w.fanOut += len(refs) * work.One(large); large && w.fannedOut() && !w.crew.Shared {
		shadeAll(w, w.withoutNew(refs))
	} else {
		w.pushAll(refs)
	}
}

func (w *worker) fannedOut() bool {
	return w.fanOut > max(w.limit, slotsPerStripe*len(w.Stripes))<<w.doublings
}

// spill leaves only the slices of large objects on the stack. There is at most one for each
// 2 KiB of the heap.
func (w *worker) spill() {
	shadeAll(w, w.popObjects(0))
	w.wide, w.spillAt = true, max(w.limit, 2*len(w.Tasks))
}

// refill sweeps on through the stripes that the worker owns, until it has found a
// share of grey objects. It reports whether it found any.
func (w *worker) refill() bool {
	swept := 0
	for ; w.unvisited > 0 && len(w.Tasks) <= w.limit/16 && !w.stopped.Load(); w.unvisited-- {
		switch stripe := &w.Stripes[w.stripe]; {
		case !stripe.grey.Load() && !stripe.shaded.Load():
			// No poll: a Drain that resumes begins a new round, so frequent stops would let none end.
		case w.owners()[uint8(w.stripe)] == uint8(w.Worker):
			w.takeGrey(&stripe.grey, w.arena.Grey, false)
			w.takeGrey(&stripe.shaded, w.arena.Shaded, true)
			w.spend(1)
			swept++
		default:
			raise(&w.shaded) // its owner may not look again
		}
		if w.stripe++; w.stripe == len(w.Stripes) {
			w.stripe = 0
		}
	}
	paid := len(w.Tasks) >= sparse*swept
	if !paid && w.fannedOut() {
		w.doublings++
	}
	if w.wide = w.wide && paid; !paid || w.unvisited == 0 {
		w.fanOut = 0
	}
	w.spillAt = max(w.limit, 2*len(w.Tasks))
	slices.Reverse(w.Tasks)
	return len(w.Tasks) > 0
}

// takeGrey moves the current stripe's objects from a bitmap to the stack.
func (w *worker) takeGrey(flag *atomic.Bool, from bitmap.Bitmap, shared bool) {
	if !flag.Load() {
		return
	}
	flag.Store(false)
	s := StripeSpan(w.stripe)
	blocks, marks := from.Blocks(s), w.marks.Blocks(s)
	first := uint64(s.Start.Ref())
	for i := range blocks {
		// A plain load could pass the flag's store, and miss a bit whose writer saw the flag still raised.
		grey := atomic.LoadUint64(&blocks[i])
		switch {
		case grey == 0:
			continue
		case shared:
			grey = atomic.SwapUint64(&blocks[i], 0)
		default:
			blocks[i] = 0
		}
		grey &^= marks[i]
		// Four at a time, and too many if need be, so that the loop's end is easier to predict.
		stack, top, block := w.Reserve(64), len(w.Tasks), first+64*uint64(i)
		w.Tasks = stack[:top+bits.OnesCount64(grey)]
		for ; grey != 0; top += 4 {
			four := stack[top : top+4]
			four[0], grey = block+uint64(bits.TrailingZeros64(grey)), grey&(grey-1)
			four[1], grey = block+uint64(bits.TrailingZeros64(grey)), grey&(grey-1)
			four[2], grey = block+uint64(bits.TrailingZeros64(grey)), grey&(grey-1)
			four[3], grey = block+uint64(bits.TrailingZeros64(grey)), grey&(grey-1)
		}
	}
}
