package layout_test

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"unsafe"

	"github.com/heapkit/heapkit/internal/markword"
	"github.com/heapkit/heapkit/layout"
)

func TestMarkFieldsAreIndependent(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 200 {
		age, hash := layout.Age(rng.IntN(markword.MaxAge+1)), layout.Hash(rng.Uint32N(markword.MaxHash+1))
		lock, spare, pinned := uint8(rng.IntN(layout.MaxLock+1)), rng.Uint32N(markword.MaxSpare+1), rng.IntN(2) == 0
		for _, before := range []layout.Mark{0, 1<<63 - 4} {
			m := markword.WithPinned(markword.WithSpare(markword.WithHash(markword.WithAge(before, age), hash).WithLock(lock), spare), pinned)
			if m.Age() != age || m.Hash() != hash || m.Lock() != lock || markword.Spare(m) != spare || markword.Pinned(m) != pinned ||
				!m.IsObject() || m.IsFiller() || markword.IsForwarded(m) || m>>63 != 0 {
				t.Fatalf("%#x", uint64(m))
			}
		}
	}
}

// These bits are stored in snapshots.
func TestMarkEncoding(t *testing.T) {
	for _, c := range []struct {
		mark layout.Mark
		bits uint64
		text string
	}{
		{0, 0, "age 0"},
		{markword.WithPinned(markword.WithHash(markword.WithAge(layout.Mark(0), 15), 0x7fffffff).WithLock(2), true), 0x7fffffff000001f8, "age 15, hash 0x7fffffff, lock 2, pinned"},
		{layout.FillerMark(8), 0x100000001, "filler of 8 bytes"},
		{layout.FillerMark(layout.MaxHeap - 8), 0xffffffff00000001, "filler of 34359738360 bytes"},
		{markword.Forwarding(math.MaxUint32), 0xffffffff00000002, "forwarded to 0x7fffffff8"},
		{3, 3, "invalid tag"},
	} {
		if uint64(c.mark) != c.bits || c.mark.String() != c.text {
			t.Errorf("got %#x, %q; want %#x, %q", uint64(c.mark), c.mark, c.bits, c.text)
		}
	}
}

func TestValues(t *testing.T) {
	for _, i := range []int64{0, 1, -1, layout.MinInt, layout.MaxInt} {
		if v := layout.IntValue(i); !v.IsInt() || v.Int() != i || v.Ref() != layout.Nil {
			t.Errorf("%d became %#x", i, v)
		}
	}
	for _, r := range []layout.Ref{layout.Nil, 1, math.MaxUint32} {
		if v := layout.RefValue(r); v.IsInt() || v.Ref() != r {
			t.Errorf("%v became %#x", r, v)
		}
	}
}

func TestMemory(t *testing.T) {
	var words [6]uint64
	mem := layout.MemoryAt(unsafe.Pointer(&words))
	mem.Fill(layout.SpanOf(0, 8))
	mem.Fill(layout.SpanOf(8, 0))
	*mem.Klass(8), *mem.Length(8), *mem.Slot(28), *mem.Value(32) = 1, 2, 3, layout.IntValue(4)
	mem.Bytes(layout.SpanOf(40, 1))[0] = 5
	if words != [6]uint64{0x100000001, 0, 0x200000001, 0x300000000, 9, 5} {
		t.Errorf("%#x", words)
	}
	if s := layout.SpanOf(8, 16); s.Contains(7) || !s.Contains(8) || !s.Contains(23) || s.Contains(24) || s.String() != "[0x8, 0x18)" {
		t.Errorf("%v has the wrong bounds", s)
	}
}

func TestOopMaps(t *testing.T) {
	table := layout.NewTable()
	define := func(k layout.Klass) *layout.Klass {
		defined, err := table.Define(k)
		if err != nil {
			t.Fatal(err)
		}
		return defined
	}
	base := define(layout.Klass{Name: "Base", Fields: []layout.Field{
		{Name: "n", Type: layout.Int64, Offset: 16}, {Name: "a", Type: layout.Reference, Offset: 24},
	}})
	sub := define(layout.Klass{Name: "Sub", Super: base, Fields: []layout.Field{
		{Name: "n", Type: layout.Weak, Offset: 12}, {Name: "b", Type: layout.Reference, Offset: 28, Count: 2},
	}})
	array := define(layout.Klass{Name: "Pair[]", Element: 16, Fields: []layout.Field{{Type: layout.Tagged, Offset: 8}}})
	slots := func(k *layout.Klass, length uint32) (s string) {
		for slot, kind := range k.Slots(0x100, length) {
			if s += fmt.Sprint(slot, " ", kind, " "); len(s) > 50 {
				break
			}
		}
		return s
	}
	hidden, _ := sub.Field("n")
	_, missing := base.Field("b")
	got := fmt.Sprintln(base.Size, sub.SizeOf(9), sub.OopMap, slots(sub, 9), hidden.Type, missing, array.SizeOf(2), slots(array, 2), slots(array, 0))
	if want := "32 40 [{12 1 weak} {24 3 ref}] 0x10c weak 0x118 ref 0x11c ref 0x120 ref  weak false 48 0x118 tagged 0x128 tagged  \n"; got != want {
		t.Errorf("got  %qwant %q", got, want)
	}
	if table.Lookup("Sub") != sub || table.Lookup("None") != nil || table.Klass(sub.ID) != sub || table.Klass(0) != nil || table.Klass(5) != nil {
		t.Error("a lookup failed")
	}
}

func TestBadKlasses(t *testing.T) {
	table := layout.NewTable()
	one := func(f layout.Field) []layout.Field { return []layout.Field{f} }
	deep := (*layout.Klass)(nil)
	for range 1025 {
		deep, _ = table.Define(layout.Klass{Name: "deep", Super: deep})
	}
	for want, k := range map[string]layout.Klass{
		"a name takes":        {Name: strings.Repeat("k", 1<<17)},
		"a size lies":         {Name: "k", Element: -1},
		"no size besides":     {Name: "k", Size: 24, Element: 1},
		"not in this table":   {Name: "k", Super: &layout.Klass{ID: 1}},
		"neither has nor is":  {Name: "k", Super: table.Klass(layout.ByteArray)},
		"1024 superclasses":   {Name: "k", Super: deep},
		"65536 fields":        {Name: "k", Fields: make([]layout.Field, 1<<16+1)},
		"unknown type(99)":    {Name: "k", Fields: one(layout.Field{Type: 99, Offset: 12})},
		"has a name of more":  {Name: "k", Fields: one(layout.Field{Type: layout.Bool, Offset: 12, Name: strings.Repeat("f", 1<<17)})},
		"overlaps the header": {Name: "k", Fields: one(layout.Field{Type: layout.Int32, Offset: 8})},
		"negative count":      {Name: "k", Fields: one(layout.Field{Type: layout.Int64, Offset: 16, Count: math.MaxInt})},
		"ends past":           {Name: "k", Fields: one(layout.Field{Type: layout.Bool, Offset: math.MaxInt64})},
		"not aligned to 8":    {Name: "k", Element: 12, Fields: one(layout.Field{Type: layout.Tagged})},
		"of a 4-byte element": {Name: "k", Element: 4, Fields: one(layout.Field{Type: layout.Int32, Offset: 4})},
		"take 20 bytes of 16": {Name: "k", Size: 16, Fields: one(layout.Field{Type: layout.Int32, Offset: 16})},
		"exactly one weak":    {Name: "k", Fields: one(layout.Field{Type: layout.Dependent, Offset: 12})},
	} {
		if _, err := table.Define(k); !errors.Is(err, layout.ErrBadKlass) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %.300v, want %q", err, want)
		}
	}
}

func ExampleTable_Define() {
	table := layout.NewTable()
	pair, err := table.Define(layout.Klass{Name: "Pair", Fields: []layout.Field{
		{Name: "car", Type: layout.Reference, Offset: layout.FieldsOffset},
		{Name: "cdr", Type: layout.Reference, Offset: layout.FieldsOffset + layout.RefSize},
	}})
	fmt.Println(pair.Size, pair.OopMap, err)
	// Output: 24 [{12 2 ref}] <nil>
}
