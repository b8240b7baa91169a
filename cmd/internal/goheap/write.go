package goheap

// The result is written in three steps:
//
//  1. Give each stand-in, and then each marked object in address order, its klass and its place.
//  2. Copy each, and turn its pointers into references.
//  3. End with the object that holds the texts, whose size is known only then.

import (
	"errors"
	"fmt"
	"math"
	"math/bits"
	"runtime"
	"slices"
	"sync"

	"github.com/dustin/go-humanize"

	"github.com/heapkit/heapkit/internal/markword"
	"github.com/heapkit/heapkit/internal/parallel"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

func errTooLarge(why string) error {
	return fmt.Errorf("%w: %s; capture the program earlier, since a leak shows at any size", ErrTooLarge, why)
}

type writer struct {
	*tracer
	klasses     *layout.Table
	untyped     map[untypedKey]*plan
	wide        map[*plan]*plan
	mem         layout.Memory
	standInRefs []layout.Ref
	outside     layout.Ref
	// The texts up to namedTexts have addresses. The constants that follow are added under the lock.
	namedTexts, textRoom int
	textLock             sync.Mutex
}

// content is an object as it is to be stored.
type content struct {
	*plan
	form *form  // nil if it is untyped
	mask uint64 // of an untyped one
	data []byte
}

// length is that of the array in which it is stored, if it is one.
func (c content) length() uint64 {
	if c.asWords {
		return uint64(len(c.data)) / wordSize
	}
	return uint64(len(c.data)) / uint64(max(c.klass.Element, 1))
}

func (c content) size() layout.Size { return c.klass.SizeOf(uint32(c.length())) }

func (w *writer) contentOf(s slot, o *object) (c content) {
	if o.rank == untyped {
		c = content{plan: w.untypedPlan(s.span), mask: s.mask(), data: s.body()}
	} else {
		f := w.forms.all[o.form]
		c = content{plan: w.planOf(f, o.isArray), form: f, data: w.contents(s, o)}
	}
	if c.klass.IsArray() && len(c.data) > layout.MaxLength && c.length() > layout.MaxLength {
		if w.wide[c.plan] == nil {
			w.wide[c.plan] = w.widePlan(c.plan)
		}
		c.plan, c.data = w.wide[c.plan], s.body()
	}
	return c
}

func (w *writer) contentOfStandIn(s standIn) content {
	return content{plan: w.planOf(s.form, s.isArray), form: s.form, data: s.data}
}

// marked yields the objects that the roots lead to, in address order.
func (t *tracer) marked(yield func(slot, *object) bool) {
	for _, s := range t.spans.all {
		for i := range s.slots {
			if o := &t.objects[s.first+objectID(i)]; o.rank != unreached && !yield(slot{s, i}, o) {
				return
			}
		}
	}
}

func (t *tracer) addFacts() {
	facts := &t.facts
	for _, s := range t.spans.all {
		size := layout.Size(s.slotSize)
		for i := range s.slots {
			r := t.objects[s.first+objectID(i)].rank
			if r != unreached {
				facts.Reachable.Count, facts.Reachable.Bytes = facts.Reachable.Count+1, facts.Reachable.Bytes+size
			} else if (slot{s, i}).isAllocated() {
				facts.Garbage.Count, facts.Garbage.Bytes = facts.Garbage.Count+1, facts.Garbage.Bytes+size
			}
			if r != unreached && !s.unswept && !s.sweeping && !(slot{s, i}).isAllocated() {
				facts.Dangling++
			}
			if r == untyped {
				facts.Untyped += size
			}
		}
	}
	var r record
	r.text(t, FieldVersion, t.exe.Version)
	r.number(FieldGarbageObjects, uint64(facts.Garbage.Count))
	r.number(FieldGarbageBytes, uint64(facts.Garbage.Bytes))
	r.number(FieldUntypedBytes, uint64(facts.Untyped))
	r.number(FieldGoroutines, facts.Goroutines)
	r.number(FieldStackBytes, uint64(facts.Stacks))
	t.addRoot(RootCapture, "facts", t.addRecord("facts of the capture", RoleFacts, &r))
}

// place gives everything but the texts its place, and returns where that ends.
func (w *writer) place(limit layout.Size) (layout.Addr, error) {
	next := layout.Addr(layout.Guard)
	take := func(c content) layout.Ref {
		r := next.Ref()
		next = next.Add(c.size())
		return r
	}
	for _, s := range w.standIns {
		w.standInRefs = append(w.standInRefs, take(w.contentOfStandIn(s)))
	}
	for s, o := range w.marked {
		if s.slotSize/wordSize > markword.MaxHash {
			return 0, errTooLarge("it has an object of 16 GiB or more")
		}
		o.ref = take(w.contentOf(s, o))
	}
	if size := layout.Size(next - layout.Guard); size+layout.Size(len(w.texts))+Body+layout.Alignment > limit {
		return 0, errTooLarge(fmt.Sprintf("with 16 bytes more for each object it takes %s, and a snapshot holds %s",
			humanize.IBytes(uint64(size)), humanize.IBytes(uint64(limit))))
	}
	return next, w.failure()
}

func (t *tracer) write(limit layout.Size) (*Heap, error) {
	t.addFacts()
	w := &writer{tracer: t, klasses: layout.NewTable(), untyped: map[untypedKey]*plan{}, wide: map[*plan]*plan{}}
	end, err := w.place(limit)
	if err != nil {
		return nil, err
	}
	const constantsRoom = 64 << 20 // more constants than that lose their text
	textRoom := min(layout.Size(len(t.texts))+constantsRoom, limit-layout.Size(end-layout.Guard)-Body-layout.Alignment, layout.MaxLength)
	whole := layout.Span{Start: layout.Guard, End: end.Add(Body + textRoom.Aligned())}
	mapping, err := vm.Host{}.Reserve(layout.Size(whole.End))
	if err != nil {
		return nil, err
	}
	if err := mapping.Commit(whole); err != nil {
		return nil, errors.Join(err, mapping.Close())
	}
	mapping.UseHugePages(layout.Span{Start: layout.Guard, End: end})
	var backing sync.WaitGroup
	backing.Go(func() { mapping.Populate(layout.Span{Start: layout.Guard, End: end}) })
	w.mem, w.outside, w.namedTexts, w.textRoom = mapping.Memory, end.Ref(), len(t.texts), int(textRoom)
	for i, s := range t.standIns {
		w.store(w.standInRefs[i], w.contentOfStandIn(s), 0)
	}
	w.storeObjects()
	backing.Wait()
	texts := w.contentOfStandIn(standIn{t.forms.renamed(byteType, "outside the heap", RoleOutside), t.texts, true})
	w.store(w.outside, texts, 0)
	whole.End = end.Add(texts.size())
	h := &walker.Heap{
		Memory: w.mem, Klasses: w.klasses, Origin: Origin, Spaces: []walker.Space{{Name: "heap", Span: whole, Capacity: whole.Size()}},
		Roots: []walker.Root{{Kind: RootCapture, Name: "outside", Ref: w.outside}},
	}
	for _, r := range t.roots {
		h.Roots = append(h.Roots, walker.Root{Kind: r.kind, Name: clip(r.name), Ref: w.resolve(r.to).Ref})
	}
	return &Heap{h, t.facts, mapping}, nil
}

// storeObjects copies on all CPUs, which it can since place has made every plan.
func (w *writer) storeObjects() {
	const spansInTask, steps = 64, 50
	tasks := slices.Collect(slices.Chunk(w.spans.all, spansInTask))
	for step := range slices.Chunk(tasks, len(tasks)/steps+runtime.GOMAXPROCS(0)) {
		parallel.Each(runtime.GOMAXPROCS(0), len(step), func(_, task int) {
			for _, s := range step[task] {
				for i := range s.slots {
					if o := &w.objects[s.first+objectID(i)]; o.rank != unreached {
						w.store(o.ref, w.contentOf(slot{s, i}, o), s.slotSize)
					}
				}
			}
		})
		w.progress(int64(w.spans.slots)+int64(step[0][0].first), 2*int64(w.spans.slots))
	}
}

func (w *writer) store(r layout.Ref, c content, slotSize uint64) {
	a := r.Addr()
	*w.mem.Mark(a), *w.mem.Klass(a) = markword.WithHash(0, layout.Hash(slotSize/wordSize)), c.klass.ID
	if c.klass.IsArray() {
		*w.mem.Length(a) = uint32(c.length())
	}
	body, stride := w.mem.Bytes(layout.Span{Start: a + Body, End: a.Add(c.size())}), uint64(1)
	if c.asWords {
		stride = wordElement / wordSize
		for i := range c.length() {
			putWord(body, i*wordElement+wordSize, wordAt(c.data, i*wordSize))
		}
	} else {
		copy(body, c.data)
	}
	put := func(offset uint64, isString bool) {
		p := wordAt(c.data, offset)
		if p == 0 {
			return
		}
		to := w.resolve(p)
		if isString && to == (Ptr{Ref: w.outside}) {
			to.Offset = w.keepConstant(p, uint64(wordAt(c.data, offset+wordSize)))
		}
		putWord(body, offset*stride, address(to.Ref)|address(min(to.Offset, math.MaxUint32))<<32)
	}
	for mask := c.mask; mask != 0; mask &= mask - 1 {
		put(uint64(bits.TrailingZeros64(mask))*wordSize, false)
	}
	if c.form == nil || !c.form.HasPointers {
		return
	}
	for base := uint64(0); base < uint64(len(c.data)); base += c.form.Size {
		for _, l := range c.form.links() {
			put(base+l.offset, l.kind == toString)
		}
	}
}

// resolve finds where a pointer's target has gone.
func (w *writer) resolve(p address) Ptr {
	if s, inHeap := w.spans.find(p); inHeap && w.objects[s.id()].rank != unreached {
		return Ptr{w.objects[s.id()].ref, layout.Size(max(uint64(p-s.start()), s.header) - s.header)}
	}
	if piece := w.pieces[p]; piece != 0 {
		p = piece
	}
	switch {
	case uint64(p-standInBase) < uint64(len(w.standInRefs)):
		return Ptr{Ref: w.standInRefs[p-standInBase]}
	case uint64(p-textBase) <= uint64(w.namedTexts):
		return Ptr{w.outside, layout.Size(p - textBase)}
	}
	return Ptr{Ref: w.outside}
}

// keepConstant returns the offset among the texts of a string that is not in the heap, or zero.
func (w *writer) keepConstant(p address, length uint64) layout.Size {
	w.textLock.Lock()
	defer w.textLock.Unlock()
	text := w.peek(p, min(length, LongestConstant))
	if text == nil || len(w.texts)+LongestConstant > w.textRoom {
		return 0
	}
	return layout.Size(w.intern(string(text)))
}
