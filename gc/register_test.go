package gc_test

import (
	"fmt"
	"testing"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

func refusal[T any](heap *gc.Heap) error {
	_, err := gc.Register[T](heap)
	return err
}

func TestUnsuitableTypes(t *testing.T) {
	type bad struct{ Name string }
	heap := newHeap(t, gc.Options{})
	_, empty := gc.RegisterArray[struct{}](heap)
	_, overlap := heap.Define(layout.Klass{Name: "k", Fields: []layout.Field{{Name: "f", Type: layout.Int32}}})
	for want, err := range map[string]error{
		"field Name is a string":         refusal[bad](heap),
		"gc_test.bad: field Name":        refusal[struct{ Next gc.Field[bad] }](heap),
		"it is a *int":                   refusal[*int](heap),
		"field In.S[0] is a []uint8":     refusal[struct{ In struct{ S [2][]byte } }](heap),
		"field M is a map":               refusal[struct{ M map[int]int }](heap),
		"field F is a func":              refusal[struct{ F func() }](heap),
		"field E is a error":             refusal[struct{ E error }](heap),
		"field P is a gc.Ptr":            refusal[struct{ P gc.Ptr[node] }](heap),
		"field Ptr is a gc.Ptr":          refusal[struct{ gc.Ptr[node] }](heap),
		"field R is a layout.Ref":        refusal[struct{ R gc.Ref }](heap),
		"field V is a layout.Value":      refusal[struct{ V gc.Value }](heap),
		"field A is an Array":            refusal[struct{ A gc.Bytes }](heap),
		"use RegisterArray[uint8]":       refusal[gc.Bytes](heap),
		"Options.ConservativeObjects":    refusal[struct{ W gc.Word }](heap),
		"exactly one weak field":         refusal[struct{ A, B entry }](heap),
		"more than 65536 fields":         refusal[[1 << 16]struct{ A, B int32 }](heap),
		"elements have no size":          empty,
		`field "f" at offset 0 overlaps`: overlap,
	} {
		wantError(t, err, gc.ErrBadType, want)
	}
}

func TestStructsKeepGosLayout(t *testing.T) {
	type mixed struct {
		Flag  bool
		Pair  [2]gc.Field[node]
		Inner [2]struct {
			_ int16
			gc.Field[gc.Bytes]
		}
		Value gc.ValueField
		Z     complex64
	}
	heap := newHeap(t, gc.Options{})
	kind := must(gc.Register[mixed](heap))
	k := kind.Klass().Layout()
	const want = "gc_test.mixed 64 [{Flag bool 16 1 } {Pair ref 20 2 gc_test.node} " +
		"{Inner[0]._0 int16 28 1 } {Inner[0].Field ref 32 1 byte[]} {Inner[1]._0 int16 36 1 } {Inner[1].Field ref 40 1 byte[]} " +
		"{Value tagged 48 1 } {Z float32 56 2 }] [{20 2 ref} {32 1 ref} {40 1 ref} {48 1 tagged}]"
	if got := fmt.Sprint(k.Name, " ", k.Size, k.Fields, k.OopMap); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	small := must(gc.Register[struct{ A uint32 }](heap))
	if again := must(gc.Register[mixed](heap)); again != kind || small.Size() != 16 || heap.Klass("gc_test.node") == nil {
		t.Error("a type was registered twice, a 4-byte struct does not fill the header's gap, or a target was not registered")
	}
	do(t, heap, func(m *gc.Mutator) {
		p, b := kind.New(m), gc.NewBytes(m, 3)
		p.In(m).Flag = true
		p.In(m).Inner[1].Set(m, b)
		p.In(m).Value.Set(m, layout.IntValue(layout.MinInt))
		r := p.Ref()
		if m.Data(r)[4] != 1 || m.Load(r, 40) != b.Ref() || m.LoadValue(r, 48) != p.In(m).Value.Get() || m.Len(r) != 0 || m.Len(b.Ref()) != 3 {
			t.Error("the untyped layer disagrees with the typed one")
		}
		_, isMixed := kind.Cast(m, r)
		_, isSmall := small.Cast(m, r)
		_, isBytes := must(gc.RegisterArray[byte](heap)).Cast(m, b.Ref())
		if !isMixed || isSmall || !isBytes {
			t.Errorf("casts gave %v, %v and %v", isMixed, isSmall, isBytes)
		}
	})
}

func TestTwoTypesOfOneName(t *testing.T) {
	heap := newHeap(t, gc.Options{})
	first := must(gc.Register[node](heap))
	type node struct{ Other [5]int64 }
	if second := must(gc.Register[node](heap)); second.Klass().Name() != "gc_test.node#2" || second.Size() == first.Size() {
		t.Errorf("the second is %s, of %d bytes", second.Klass().Name(), second.Size())
	}
}

func TestSubclassesInheritTheOopMap(t *testing.T) {
	eachCollector(t, gc.Options{MaxSize: 1 << 20}, func(t *testing.T, _ gc.Collector, heap *gc.Heap, _ *gc.Type[node]) {
		base := must(heap.Define(layout.Klass{Name: "Base", Fields: []layout.Field{{Name: "a", Type: layout.Reference, Offset: 12}}}))
		sub := must(heap.Define(layout.Klass{Name: "Sub", Super: base.Layout(), Fields: []layout.Field{{Name: "b", Type: layout.Reference, Offset: 20}}}))
		do(t, heap, func(m *gc.Mutator) {
			h := gc.NewHandle(m, gc.Ptr[gc.Object](sub.New(m)))
			m.Store(h.Get(m).Ref(), 12, gc.NewBytes(m, 12).Ref())
			m.Store(h.Get(m).Ref(), 20, gc.NewBytes(m, 20).Ref())
			m.Collect()
			if r := h.Get(m).Ref(); m.Len(m.Load(r, 12)) != 12 || m.Len(m.Load(r, 20)) != 20 {
				t.Error("a field was lost")
			}
		})
	})
}
