package gc

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/heapkit/heapkit/gc/internal/compact"
	"github.com/heapkit/heapkit/gc/internal/mark"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/window"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// unloaded is a heap that stays in its file, or in another's memory, while it is collected or
// converted. An empty heap of its width lends it klasses and side tables, and a window shows it.
type unloaded struct {
	lender *Heap
	spans  []layout.Span
	window *window.Window
}

// errNoSecondHeap says that the system has refused an unloaded heap its address space.
var errNoSecondHeap = fmt.Errorf("%w: a second heap cannot be reserved", ErrOutOfMemory)

// withUnloaded calls f with the heap that from holds at the offsets that equal its addresses.
// The spans are in address order, and none is empty.
func (o *Options) withUnloaded(from io.ReaderAt, klasses *layout.Table, spans []layout.Span, f func(unloaded) error) (err error) {
	u := unloaded{spans: spans}
	opts := o.scratch(max(extent(spans).Size(), minHeap))
	opts.Changes, opts.NoHugePages = o.Changes, true
	if u.lender, err = New(opts); errors.Is(err, ErrOutOfMemory) {
		return fmt.Errorf("%w: %w", errNoSecondHeap, err)
	} else if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, u.lender.Close()) }()
	if err := u.lender.defineStored(klasses); err != nil {
		return err
	}
	if u.window, err = window.New(o.host, from, spans, cmp.Or(o.grain, o.usualGrain()).window); err != nil {
		return fmt.Errorf("%w: %w", errNoSecondHeap, err)
	}
	defer func() { err = errors.Join(err, u.window.Close()) }()
	defer window.Catch(&err)
	u.lender.arena.Window = u.window
	return f(u)
}

// extent returns the start of a heap, as far as the spans reach.
func extent(spans []layout.Span) layout.Span {
	whole := layout.SpanOf(layout.Guard, 0)
	if len(spans) > 0 {
		whole.End = spans[len(spans)-1].End
	}
	return whole
}

// collect finds what the roots reach, and gives them the addresses that it will have. It may be
// called once. A heap that may have ambiguous words must be walkable.
func (u unloaded) collect(roots []walker.Root, moves bool) (*compact.Copy, error) {
	a := u.lender.arena
	for _, s := range u.spans {
		if err := a.Commit(s); err != nil {
			return nil, fmt.Errorf("%w: %w", errNoSecondHeap, err)
		}
	}
	slots := &oop.Roots{Slots: make([]*layout.Ref, len(roots))}
	for i := range roots {
		slots.Slots[i] = &roots[i].Ref // a root of the kind "pinned" pins nothing
	}
	var finder *mark.Finder
	if slices.ContainsFunc(u.lender.klasses.table.All(), holdsWords) {
		finder = mark.NewFinder(a, u.spans, u.lender.options.InteriorPointers)
	}
	marker := mark.New(a, u.lender.options.planConfig().MarkLimits)
	marker.SetTeam(work.Team{Size: 1})
	marker.Begin()
	marker.GreyRoots(slots, finder)
	marker.Drain(nil)
	marker.Finish(slots)
	return compact.NewCopy(a, marker, u.spans, slots, moves), nil
}

func holdsWords(k *layout.Klass) bool {
	return slices.ContainsFunc(k.OopMap, func(b layout.Block) bool { return b.Type == layout.Ambiguous })
}

// memoryImage is the spaces of a view, as a file is for one that is not in memory.
type memoryImage struct{ layout.Memory }

func (m memoryImage) ReadAt(b []byte, address int64) (int, error) {
	return copy(b, m.Bytes(layout.SpanOf(layout.Addr(address), layout.Size(len(b))))), nil
}

// Begin makes it a compact.Output too.
func (memoryImage) Begin(layout.Span) {}
