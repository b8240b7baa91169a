package alloc_test

import (
	"fmt"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/layout"
)

// Scratch memory for each request is dropped all at once.
func ExampleBump() {
	bump, err := alloc.NewBump(alloc.Options{MaxSize: 1 << 20})
	if err != nil {
		panic(err)
	}
	defer bump.Close()

	for _, request := range []string{"first", "second"} {
		start := bump.Checkpoint()
		s, err := alloc.NewString(bump, request)
		if err != nil {
			panic(err)
		}
		fmt.Println(s, bump.Stats().Requested)
		if err := bump.Rewind(start); err != nil {
			panic(err)
		}
	}
	// Output:
	// first 5
	// second 6
}

func ExampleFor() {
	bump, err := alloc.NewBump(alloc.Options{})
	if err != nil {
		panic(err)
	}
	defer bump.Close()

	type Point struct{ X, Y float64 }
	points, err := alloc.For[Point](bump)
	if err != nil {
		panic(err)
	}
	line, err := points.NewSlice(2)
	if err != nil {
		panic(err)
	}
	line[1] = Point{3, 4}
	fmt.Println(line)
	fmt.Println(points.FreeSlice(line))

	type City struct{ Name string }
	_, err = alloc.For[City](bump)
	fmt.Println(err)
	// Output:
	// [{0 0} {3 4}]
	// <nil>
	// unsuitable type: alloc_test.City.Name has type string, which holds a Go pointer
}

func ExampleRegion() {
	region, err := alloc.Reserve(1 << 30)
	if err != nil {
		panic(err)
	}
	defer region.Close()

	page := layout.SpanOf(0, region.PageSize())
	b, err := region.Commit(page)
	if err != nil {
		panic(err)
	}
	b[0] = 42
	if _, err := region.Release(page); err != nil {
		panic(err)
	}
	fmt.Println(b[0])
	// Output: 0
}
