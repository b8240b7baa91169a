package stackmap_test

import (
	"fmt"
	"log"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/gc/stackmap"
	"github.com/heapkit/heapkit/layout"
)

func Example() {
	// The compiler knows what the frame holds at each safepoint.
	const pc = 12
	var maps stackmap.Builder
	if err := maps.Add(pc, []stackmap.Kind{stackmap.Ref, stackmap.Raw, stackmap.Tagged}); err != nil {
		log.Fatal(err)
	}
	table := maps.Table()

	heap, err := gc.New(gc.Options{MaxSize: 1 << 20})
	if err != nil {
		log.Fatal(err)
	}
	err = heap.Do(func(m *gc.Mutator) error {
		text := gc.NewBytes(m, 5)
		copy(text.In(m).Slice(), "hello")
		frame := []stackmap.Slot{stackmap.Slot(text), 1 << 40, stackmap.Slot(layout.IntValue(-7))}
		remove := heap.AddRootScanner(func(v *gc.RootVisitor) { table.Scan(v, pc, frame) })
		defer remove()

		m.Collect() // text is now stale, and frame[0] is not
		fmt.Printf("%s %d %d\n", m.Data(gc.Ref(frame[0])), frame[1], gc.Value(frame[2]).Int())
		return nil
	})
	fmt.Println(err, heap.Close())
	// Output:
	// hello 1099511627776 -7
	// <nil> <nil>
}

func ExampleTable_Lookup() {
	var maps stackmap.Builder
	if err := maps.Add(3, []stackmap.Kind{stackmap.Raw, stackmap.Tagged, stackmap.Raw}); err != nil {
		log.Fatal(err)
	}
	m, ok := maps.Table().Lookup(3)
	fmt.Println(ok, m.Len(), m.Kind(0), m.Kind(1), m.Kind(2))
	// Output: true 2 raw tagged raw
}
