package analysis_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/cmd/internal/analysis/containers"
	"github.com/heapkit/heapkit/internal/testkit/heaptest"
	"github.com/heapkit/heapkit/layout"
)

func TestStringsAsText(t *testing.T) {
	b := heaptest.New(t)
	b.Origin = "hprof"
	value := layout.Field{Name: "value", Type: layout.Reference}
	compact := b.Struct("java.lang.String", value, layout.Field{Name: "coder", Type: layout.Int8})
	chars := b.Array(b.ArrayOf("char[]", layout.Char), 3)
	copy(b.Memory.Bytes(layout.SpanOf(chars.Addr()+layout.ArrayHeader, 6)), "a\x00b\x00c\x00")
	str := func(k *layout.Klass, value layout.Ref, rest string) layout.Ref {
		r := b.Object(k, value)
		copy(b.Memory.Bytes(layout.SpanOf(r.Addr()+16, 8)), rest)
		return r
	}
	texts := map[layout.Ref]string{
		b.Bytes("größe\n"):                        ` "größe\n"`,
		b.Bytes("x" + strings.Repeat("é", 40)):    ` "x` + strings.Repeat("é", 31) + `"...`,
		b.Bytes("\x00\x01"):                       ``,
		b.Bytes("\xff"):                           ``,
		chars:                                     ` "abc"`,
		str(compact, b.Bytes("caf\xe9"), ""):      ` "café"`,
		str(compact, b.Bytes("\xac\x20"), "\x01"): ` "€"`,
		str(compact, layout.Nil, ""):              ``,
		str(compact, b.Object(compact), ""):       ``,
	}
	h := analyse(t, b)
	for r, want := range texts {
		if o := b.Heap.Object(r); h.Summary(r) != o.Class()+want {
			t.Errorf("got %s, want %s", h.Summary(r), o.Class()+want)
		}
	}
}

func TestEqualAndMatchingStrings(t *testing.T) {
	b := heaptest.New(t)
	b.Origin = "hprof"
	strings := b.Struct("java.lang.String", ref("value"), layout.Field{Name: "coder", Type: layout.Int8})
	str := func(value layout.Ref, coder byte) layout.Ref {
		r := b.Object(strings, value)
		b.Memory.Bytes(layout.SpanOf(r.Addr()+16, 1))[0] = coder
		b.Root("", r)
		return r
	}
	shared := b.Bytes("caf\xe9")
	cafes := []layout.Ref{str(shared, 0), str(shared, 0), str(b.Bytes("caf\xe9"), 0)}
	wide := str(b.Bytes("caf\xe9"), 1) // the same bytes, as two other characters
	b.Root("", b.Bytes("caf\xe9"))
	garbage := b.Bytes("café")
	h := analyse(t, b)

	// Two strings could go, and one of their two arrays.
	if got, want := h.Duplicates(), []analysis.Duplicate{{cafes[0], 3, 2*24 + 24}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	for text, want := range map[string][]layout.Ref{"fé": append(cafes, garbage), "\ue966": {wide}, "\u6661": nil} {
		matches := h.TextFilter(text)
		got := slices.DeleteFunc(slices.Collect(h.Graph.All), func(r layout.Ref) bool { return !matches(r) })
		if !slices.Equal(got, want) {
			t.Errorf("%q is in %v, want %v", text, got, want)
		}
	}
}

func TestClassNames(t *testing.T) {
	for class, want := range map[string]string{
		"container.entry[container.textRef,gc.Field[app.word]][]":                             "Map[string, word]",
		"container.entry[[2]int8,container.Map[string,app.x]][]#2":                            "Map[[2]int8, Map[string, x]]#2",
		"container.item[container.textKey,gc.Field[container.node[container.textKey,int]]][]": "OrderedMap[string, int]",
		"container.node[container.numberKey[float64],gc.Field[gc.Array[uint8]]]":              "OrderedMap[float64, Array[uint8]]",
		"container.Vec[int][]":    "Vec[int][]",
		"container.entry[unended": "entry[unended",
		"app.pair[int,app.word]":  "app.pair[int,app.word]",
	} {
		if got := containers.New(nil).ClassName(class); got != want {
			t.Errorf("%s: got %s, want %s", class, got, want)
		}
	}
}
