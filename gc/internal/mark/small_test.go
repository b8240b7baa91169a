package mark

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"unsafe"

	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/layout"
)

// randomObjects fills memory with objects on both sides of each limit of a small one. Their
// references are noise, since the loop does not follow them.
func randomObjects(rng *rand.Rand, size layout.Size) (layout.Memory, []oop.Shape, []layout.Span) {
	run := func(count int) []layout.Block {
		return []layout.Block{{Offset: layout.FieldsOffset, Count: count, Type: layout.Reference}}
	}
	var shapes []oop.Shape
	for _, k := range []layout.Klass{
		{Size: 16}, {Size: space.CardSize}, {Size: space.CardSize + layout.Alignment},
		{Size: 24, OopMap: run(2)}, {Size: 200, OopMap: run(oop.MaxRun)}, {Size: 200, OopMap: run(oop.MaxRun + 1)},
		{Size: layout.ArrayHeader, Element: 1}, {Size: layout.ArrayHeader, Element: 16},
		{Size: layout.ArrayHeader, Element: layout.RefSize, OopMap: run(1)},
	} {
		shapes = append(shapes, oop.Compile(&k, false))
	}
	noise := make([]layout.Ref, size/layout.RefSize)
	for i := range noise {
		noise[i] = layout.Ref(rng.Uint32() >> rng.IntN(48))
	}
	memory := layout.MemoryAt(unsafe.Pointer(&noise[0]))
	var objects []layout.Span
	for at := layout.Addr(layout.Alignment); at.Add(2*space.CardSize) < layout.Addr(size); at = objects[len(objects)-1].End {
		id := rng.IntN(len(shapes))
		*memory.Klass(at) = layout.KlassID(id)
		if shapes[id].Klass.IsArray() {
			*memory.Length(at) = rng.Uint32N(oop.MaxRun + 4)
		}
		objects = append(objects, layout.SpanOf(at, shapes[id].Size(*memory.Length(at))))
	}
	return memory, shapes, objects
}

func TestBlackenEqualsReference(t *testing.T) {
	const size = 16 * space.StripeSize
	rng := rand.New(rand.NewPCG(1, 1))
	memory, shapes, objects := randomObjects(rng, size)
	marks := [2]bitmap.Bitmap{make(bitmap.Bitmap, size/bitmap.BlockSize), make(bitmap.Bitmap, size/bitmap.BlockSize)}
	var live layout.Size
	for round := range len(objects) / 4 { // so that most objects come several times
		tasks := make([]uint64, rng.IntN(batch+1))
		for i := range tasks {
			tasks[i] = uint64(objects[rng.IntN(len(objects))].Start.Ref())
		}
		got := smallScan{memory: memory, shapes: shapes, marks: marks[0], newFrom: layout.MaxHeap >> rng.IntN(24), atomically: round%2 == 0}
		want := got
		want.marks = marks[1]
		half := len(tasks) / 2
		got.blacken(tasks[:half])
		got.blacken(tasks[half:])
		want.blackenGo(tasks)
		live += got.live
		got.marks, want.marks = nil, nil
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("round %d: the tasks %v give\n%+v, and the reference\n%+v", round, tasks, got, want)
		}
	}
	if marked := marks[0].Count(layout.SpanOf(0, size)); !slices.Equal(marks[0], marks[1]) || marked != live || live < size/3 {
		t.Fatalf("the marks differ, or %d bytes are marked and %d are counted as live", marked, live)
	}
}
