package main

import (
	"encoding/json"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/internal/testkit/heaptest"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// oddHeap returns a sound heap whose klasses misuse the names that have a meaning
// in Java, and whose values are noise.
func oddHeap(t *testing.T, rng *rand.Rand) *walker.Heap {
	pick := func(names ...string) string { return names[rng.IntN(len(names))] }
	b := heaptest.New(t)
	for range 1 + rng.IntN(8) {
		name := pick("java.lang.String", "java.lang.Class", "java.lang.Object", "java.lang.ref.Reference", "byte[]", "char[]", "[]", "filler",
			"java.util.HashMap$Node", "java.util.IdentityHashMap", "container.entry[container.textRef,int][]", "container.item[container.textKey,[")
		k, end := layout.Klass{Name: name}, layout.Size(0)
		array, all := rng.IntN(3) == 0, b.Klasses.All()
		if super := all[rng.IntN(len(all))]; !array && !super.IsArray() {
			k.Super, end = super, super.Size
		} else if !array {
			end = layout.FieldsOffset
		}
		for range rng.IntN(4) {
			f := layout.Field{
				Name: pick("", "value", "coder", "offset", "count", "<klass>", "<super>", "referent", "key", "table", "a.slots", "a.items", "a.length", "discovered"),
				Type: layout.Type(1 + rng.IntN(int(layout.Ambiguous))), Count: 1 + rng.IntN(5)/4,
			}
			if rng.IntN(3) == 0 {
				f.Type = []layout.Type{layout.Reference, layout.Weak, layout.Uint32}[rng.IntN(3)]
			}
			f.Offset = (end + f.Type.Size() - 1) &^ (f.Type.Size() - 1)
			k.Fields, end = append(k.Fields, f), f.Offset+f.Type.Size()*layout.Size(f.Count)
		}
		if array {
			k.Element = max([]layout.Size{end, end.Aligned()}[rng.IntN(2)], 1)
		}
		_, _ = b.Klasses.Define(k) // some are invalid, and are left out
	}
	refs := []layout.Ref{layout.Nil}
	for range 1 + rng.IntN(20) {
		all := b.Klasses.All()
		refs = append(refs, b.Array(all[rng.IntN(len(all))], rng.Uint32N(4)))
		if end := b.Spaces[len(b.Spaces)-1].End; rng.IntN(8) == 0 {
			b.Space("more", end+8*layout.Addr(rng.IntN(3)))
		} else if rng.IntN(8) == 0 {
			b.Filler(8 << rng.IntN(12))
		}
	}
	for _, r := range refs[1:] {
		o := b.Heap.Object(r)
		body := layout.Span{Start: o.Addr.Add(min(o.Klass.Size, layout.ArrayHeader)), End: o.Span().End}
		for i := range b.Memory.Bytes(body) {
			b.Memory.Bytes(body)[i] = byte(rng.Uint32())
		}
		var targets []layout.Ref
		for range o.Klass.Slots(o.Addr, o.Length) {
			targets = append(targets, refs[rng.IntN(len(refs))])
		}
		b.Link(r, targets...)
	}
	b.Root("first", refs[1])
	for range rng.IntN(3) {
		kind := walker.RootKind(pick("named", "pinned", "ambiguous", "finalizer", "thread", ""))
		b.Roots = append(b.Roots, walker.Root{Kind: kind, Name: pick("", "first"), Ref: refs[rng.IntN(len(refs))]})
	}
	return b.Heap
}

// FuzzCommands runs every command on a heap that passes verification, so each
// must succeed, and collect must keep what top finds reachable.
func FuzzCommands(f *testing.F) {
	for seed := range uint64(10) {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, seed uint64) {
		file, dir := saveHeap(t, oddHeap(t, rand.New(rand.NewPCG(seed, 0)))), t.TempDir()
		reachable := succeedJSON[[]topObjectJSON](t, "top", file, "--limit", "0")
		for _, flags := range []string{"top", "top --duplicates", "top --by class", "walk --string a", "path --class byte[]", "diff --by holder " + file} {
			succeed(t, append(strings.Fields(flags), file)...)
		}
		for _, o := range reachable {
			succeed(t, "get", file, o.Address)
			if line, _, _ := strings.Cut(succeed(t, "get", file, o.Address, "--json"), "\n"); !json.Valid([]byte(line)) {
				t.Errorf("get wrote %s", line)
			}
			for _, flags := range []string{"path", "path --json", "path --referrers"} {
				succeed(t, append(strings.Fields(flags), file, o.Address)...)
			}
		}
		for _, args := range readers(file, dir) {
			if args[0] != "collect" {
				succeed(t, args...)
			} else if got := succeedJSON[collectJSON](t, args...); got.Objects != int64(len(reachable)) {
				t.Errorf("collect kept %d objects of %d reachable", got.Objects, len(reachable))
			}
		}
	})
}
