package gc_test

import (
	"fmt"
	"log"

	"github.com/heapkit/heapkit/cache"
	"github.com/heapkit/heapkit/gc"
)

type User struct {
	Name  string
	Roles []string
}

func Example_cache() {
	users, err := cache.New(cache.Options[string, User]{MaxSize: 1 << 30})
	if err != nil {
		log.Fatal(err)
	}
	err = users.Set("ada", User{Name: "Ada", Roles: []string{"admin"}})
	ada, ok := users.Get("ada")
	fmt.Println(ada, ok, err)
	// Output: {Ada [admin]} true <nil>
}

type Node struct {
	Next gc.Field[Node] // a reference to another object
	Key  int64
}

func Example() {
	heap, err := gc.New(gc.Options{MaxSize: 256 << 20})
	if err != nil {
		log.Fatal(err)
	}
	defer heap.Close()
	nodes, err := gc.Register[Node](heap)
	if err != nil {
		log.Fatal(err)
	}
	err = heap.Do(func(m *gc.Mutator) error {
		first, second := nodes.New(m), nodes.New(m)
		second.In(m).Key = 7
		first.In(m).Next.Set(m, second)
		root := gc.NewRoot(m, first) // objects move or die only at a safepoint,
		m.Collect()                  // such as this one, and a root follows them
		fmt.Println(root.Get(m).In(m).Next.Get().In(m).Key)
		return nil
	})
	if err != nil {
		log.Fatal(err)
	}
	// Output: 7
}
