package walker_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/internal/markword"
	"github.com/heapkit/heapkit/internal/testkit/heaptest"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Addresses in heaptest.Sample.
const (
	sampleText   = 0x10000
	sampleFiller = 0x10038
	sampleHead   = 0x10090
	sampleEntry  = 0x10128
	sampleStack  = 0x10160
	sampleTable  = 0x10180
	sampleLast   = 0x101a0
)

func TestVerifyFindsEachKindOfFault(t *testing.T) {
	type heap = walker.Heap
	mark := func(a layout.Addr, m layout.Mark) func(*heap) { return func(h *heap) { *h.Memory.Mark(a) = m } }
	slot := func(a, to layout.Addr) func(*heap) { return func(h *heap) { *h.Memory.Slot(a) = to.Ref() } }
	space := func(start, end layout.Addr) func(*heap) {
		return func(h *heap) { h.Spaces[1].Span = layout.Span{Start: start, End: end} }
	}
	for want, damage := range map[string]func(*heap){
		"0x10090: mark word 0x0000000100000002: forwarded to 0x8": mark(sampleHead, markword.Forwarding(1)),
		"0x10090: mark word 0x0000000000000003: invalid tag":      mark(sampleHead, 3),
		"0x10090: bit 63":                                             mark(sampleHead, 1<<63),
		"0x10038: filler has size zero":                               mark(sampleFiller, layout.FillerMark(0)),
		"0x101a0: filler of 16 bytes runs past the end":               mark(sampleLast, layout.FillerMark(16)),
		"0x101a0: object header runs past the end":                    mark(sampleLast, 0),
		"0x10090: unknown klass 0":                                    func(h *heap) { *h.Memory.Klass(sampleHead) = 0 },
		"0x10090: unknown klass 7":                                    func(h *heap) { *h.Memory.Klass(sampleHead) = 7 },
		"0x10000: byte[] of 4294967312 bytes runs past":               func(h *heap) { *h.Memory.Length(sampleText) = layout.MaxLength },
		"0x100a0: .next of the Node at 0x10090 points to 0x10038":     slot(sampleHead+16, sampleFiller),
		"0x100a4: .name of the Node at 0x10090 points to 0x10008":     slot(sampleHead+20, sampleText+8),
		"0x100a8: .value of the Node at 0x10090 points to 0x8":        slot(sampleHead+28, 8),
		"0x10134: .key of the Ephemeron at 0x10128 points to 0x100d0": slot(sampleEntry+12, 0x100d0),
		"0x10138: .value of the Ephemeron":                            slot(sampleEntry+16, 1<<20),
		"0x10194: [1] of the Object[] at 0x10180":                     slot(sampleTable+20, layout.MaxHeap-8),
		`0x10098: root 0 (named "list")`:                              func(h *heap) { h.Roots[0].Ref++ },
		"ends before it starts":                                       space(0x100d0, 0x100c8),
		"[0x8, 0x10) lies outside":                                    space(8, 16),
		"0x800000008) lies outside":                                   space(0x100c8, layout.MaxHeap+8),
		"is not aligned":                                              space(0x100c9, 0x100c9),
		"overlaps or precedes":                                        space(0x100c0, 0x100c0),
		"exceeds its capacity":                                        space(0x100c8, 0x100d0),
		"0x10000: dirty cards":                                        func(h *heap) { h.DirtyCards = append(h.DirtyCards, h.DirtyCards[0]) },
	} {
		h := heaptest.Sample(t).Heap
		damage(h)
		err := walker.Verify(h)
		var list *walker.VerifyError
		if !errors.As(err, &list) || !errors.Is(err, walker.ErrCorrupt) || len(list.Faults) != 1 || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v\nwant just %q", err, want)
			continue
		}
		shown := *h
		shown.Memory, *heapgraph.ShowOf(&shown) = layout.Memory{}, func(layout.Span) layout.Memory { return h.Memory }
		if again := walker.Verify(&shown); fmt.Sprint(again) != err.Error() {
			t.Errorf("through a window it is %v, and otherwise %v", again, err)
		}
		for first := range walker.Faults(h) {
			if first != list.Faults[0] {
				t.Errorf("Faults yields %v, and Verify %v", first, err)
			}
			break
		}
	}
}

func TestVerifyAllowsWhatIsNotItsBusiness(t *testing.T) {
	h := heaptest.Sample(t).Heap
	*h.Memory.Mark(sampleHead) = markword.WithPinned(markword.WithHash(markword.WithSpare(layout.Mark(0), markword.MaxSpare), markword.MaxHash).WithLock(3), true)
	*h.Memory.Mark(sampleFiller) = markword.WithSpare(layout.FillerMark(40), markword.MaxSpare)
	*h.Memory.Value(sampleFiller + 8) = 0xdead
	*h.Memory.Value(sampleStack + 24) = 0xdead
	*h.Memory.Value(sampleHead + 24) = layout.IntValue(layout.MaxInt)
	mustVerify(t, h)
}

func TestVerifyListsFaultsOfALargeHeapInOrder(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4))
	b := heaptest.New(t)
	k := pair(b)
	var want []layout.Addr
	for i := range 40 {
		for range 50 {
			if r := b.Object(k, layout.Ref(i%3)); i%3 != 0 {
				want = append(want, r.Addr()+layout.FieldsOffset)
			}
		}
		b.Filler(1 << 20)
	}
	var got []layout.Addr
	for f := range walker.Faults(b.Heap) {
		got = append(got, f.Addr)
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %d faults, want %d in order", len(got), len(want))
	}
	var list *walker.VerifyError
	if !errors.As(walker.Verify(b.Heap), &list) || !list.Truncated || len(list.Faults) != 1000 || !strings.HasSuffix(list.Error(), "and more") {
		t.Errorf("Verify kept %d faults", len(list.Faults))
	}
}

func TestFieldAt(t *testing.T) {
	b := heaptest.New(t)
	fields := []layout.Field{{Name: "a", Type: layout.Int32, Offset: 16, Count: 2}, {Type: layout.Uint8, Offset: 24}}
	instance := b.Object(b.Define(layout.Klass{Name: "S", Fields: fields}))
	array := b.Array(b.Define(layout.Klass{Name: "S[]", Element: 28, Fields: fields}), 3)
	filler := b.Filler(16)
	for _, c := range []struct {
		in     layout.Ref
		offset layout.Size
		want   string
	}{
		{instance, 8, "+8"}, {instance, 12, "+12"}, {instance, 21, ".a[1]"}, {instance, 24, "+24"},
		{array, 12, ".length"}, {array, 16 + 28 + 16, "[1].a[0]"}, {array, 16 + 24, "[0]"}, {array, 16 + 56 + 25, "[2]+25"}, {array, 100, "+100"},
	} {
		if got := b.Heap.Object(c.in).FieldAt(c.in.Addr().Add(c.offset)); got != c.want {
			t.Errorf("offset %d: got %s, want %s", c.offset, got, c.want)
		}
	}
	if got := (walker.Object{Addr: filler, Size: 16}).FieldAt(filler + 12); got != "+12" {
		t.Errorf("in a filler: got %s", got)
	}
}

// FuzzVerify overwrites a heap that ends where its mapping does, so that a read
// past the end would fault. The verdict must be that of a naive check, and a heap
// that passes must be fit for every analysis.
func FuzzVerify(f *testing.F) {
	b := heaptest.WideSample(f)
	sample := b.Memory.Bytes(b.Spaces[0].Span)
	f.Add(slices.Clone(sample), uint16(0x90))
	f.Add(binary.LittleEndian.AppendUint64(nil, uint64(layout.FillerMark(8))), uint16(0))
	f.Add(make([]byte, 8), uint16(0))
	end := b.Filler(layout.Size(layout.MaxHeap - b.Spaces[2].End))
	young := b.Spaces[2]
	young.End = end

	f.Fuzz(func(t *testing.T, image []byte, root uint16) {
		size := layout.Size(min(len(image), 0x108) &^ 7)
		low, high := layout.SpanOf(layout.Guard, size), layout.SpanOf(layout.MaxHeap-layout.Addr(size), size)
		h := &walker.Heap{
			Memory: b.Memory, Klasses: b.Klasses, Roots: []walker.Root{{Ref: (layout.Guard + layout.Addr(root)).Ref()}},
			Spaces: []walker.Space{{Span: low, Capacity: size}, young, {Span: high, Capacity: size}},
		}
		copy(h.Memory.Bytes(low), image)
		copy(h.Memory.Bytes(high), image)
		g, err := walker.NewGraph(h)
		if sound := isSound(h); sound != (err == nil) {
			t.Fatalf("sound: %v, but the verifier says %v", sound, err)
		}
		if err != nil {
			return
		}
		var reachable layout.Size
		for o := range g.Reachable() {
			if _, ok := g.PathTo(o.Addr.Ref()); !ok {
				t.Fatalf("no path to %v", o.Addr)
			}
			reachable += o.Size
		}
		if got := g.Dominators().Retained(walker.Top); got != reachable {
			t.Fatalf("%d bytes are retained, and %d reachable", got, reachable)
		}
	})
}

func isSound(h *walker.Heap) bool {
	objects, refs := map[layout.Ref]bool{layout.Nil: true}, []layout.Ref{h.Roots[0].Ref}
	for o, err := range walker.Walk(h) {
		if err != nil || !o.IsFiller() && *h.Memory.Mark(o.Addr)>>63 != 0 {
			return false
		}
		if o.IsFiller() {
			continue
		}
		objects[o.Addr.Ref()] = true
		for slot, t := range o.Klass.Slots(o.Addr, o.Length) {
			if t == layout.Tagged {
				refs = append(refs, h.Memory.Value(slot).Ref())
			} else if t != layout.Ambiguous {
				refs = append(refs, *h.Memory.Slot(slot))
			}
		}
	}
	return !slices.ContainsFunc(refs, func(r layout.Ref) bool { return !objects[r] })
}
