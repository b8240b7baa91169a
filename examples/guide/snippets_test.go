package main

import (
	"errors"
	"expvar"
	"fmt"
	"log"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"sync"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/gc/gchttp"
)

func Example() {
	main()
	// Output: {Kettle [kitchen]}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

type products = container.Map[string, container.Box[Product]] // a Box keeps a copy of a Go value

func firstHeap() error {
	heap, err := gc.New(gc.Options{MaxSize: 256 << 20})
	if err != nil {
		return err
	}
	defer heap.Close()
	tables, err := gc.Register[products](heap)
	if err != nil {
		return err
	}

	var root *gc.Root[products] // keeps the map alive, and follows it when it moves
	err = heap.Do(func(m *gc.Mutator) error {
		root = gc.NewRoot(m, tables.New(m))
		table := root.Get(m).In(m) // a *products, valid until this Do returns
		table.Store(m, "p-1", func(box *container.Box[Product]) {
			box.Set(m, Product{"Kettle", []string{"kitchen"}})
		})
		return nil
	})
	if err != nil {
		return err
	}

	return heap.Do(func(m *gc.Mutator) error {
		box := root.Get(m).In(m).Get(m, "p-1")
		if box == nil {
			return errors.New("p-1 is not there")
		}
		fmt.Println(box.Get(m)) // a copy on Go's heap, which may be kept
		return nil
	})
}

func Example_heap() {
	check(firstHeap())
	// Output: {Kettle [kitchen]}
}

// A node lives in the heap, so it holds no Go pointer.
type node struct {
	next  gc.Field[node]
	value int64
}

func newList(m *gc.Mutator, nodes *gc.Type[node], length int64) *gc.Root[node] {
	head := gc.NewRoot[node](m, 0)
	for i := range length {
		p := nodes.New(m) // a gc.Ptr[node]
		n := p.In(m)      // a *node, straight into the heap
		n.value = i
		n.next.Set(m, head.Get(m))
		head.Set(m, p)
		m.Safepoint() // objects may move here, so p and n are now stale
	}
	return head
}

func sum(m *gc.Mutator, head *gc.Root[node]) (total int64) {
	for p := head.Get(m); !p.IsNil(); p = p.In(m).next.Get() {
		total += p.In(m).value
	}
	return total
}

func Example_list() {
	heap, err := gc.New(gc.Options{MaxSize: 1 << 20, Debug: true})
	check(err)
	defer heap.Close()
	nodes, err := gc.Register[node](heap)
	check(err)
	check(heap.Do(func(m *gc.Mutator) error {
		fmt.Println(sum(m, newList(m, nodes, 100)))
		return nil
	}))
	// Output: 4950
}

func Example_handle() {
	heap, err := gc.New(gc.Options{MaxSize: 1 << 20, Debug: true})
	check(err)
	defer heap.Close()
	nodes, err := gc.Register[node](heap)
	check(err)
	check(heap.Do(func(m *gc.Mutator) (err error) {
		const path = "main.go"
		var data []byte

		h := gc.NewHandle(m, nodes.New(m))
		m.Blocking(func() { data, err = os.ReadFile(path) })
		h.Get(m).In(m).value = int64(len(data)) // wherever the node is now

		fmt.Println(h.Get(m).In(m).value > 0)
		return err
	}))
	// Output: true
}

type user struct {
	name   container.String
	scores container.Vec[int32]
}

type directory struct {
	byEmail container.Map[string, user]
}

func addUser(heap *gc.Heap, email, name string, scores ...int32) error {
	directories, err := gc.Register[directory](heap)
	if err != nil {
		return err
	}
	return heap.Do(func(m *gc.Mutator) error {
		root, err := gc.NamedRoot[directory](m, "users")
		if err != nil {
			return err
		}
		if root.Get(m).IsNil() {
			root.Set(m, directories.New(m))
		}
		root.Get(m).In(m).byEmail.Store(m, email, func(u *user) { // a zero user, in place
			u.name.Set(m, name)
			u.scores.Append(m, scores...)
		})
		return nil
	})
}

func restart(heap *gc.Heap, path string) error {
	if err := heap.Save(path); err != nil {
		return err
	}

	// Later, in another process:
	opened, err := gc.Open(path, gc.Options{MaxSize: 256 << 20})
	if err != nil {
		return err
	}
	defer opened.Close()
	return opened.Do(func(m *gc.Mutator) error {
		root, err := gc.NamedRoot[directory](m, "users")
		if err != nil || root.Get(m).IsNil() {
			return err
		}
		for email, u := range root.Get(m).In(m).byEmail.All(m) {
			fmt.Println(email, u.name.Get(m), u.scores.Slice(m))
		}
		return nil
	})
}

// A store has writers that pass safepoints in the middle of an update.
type store struct {
	mu   sync.RWMutex // writers hold it round their Do
	heap *gc.Heap
}

func newStore() (s *store, err error) {
	s = new(store)
	s.heap, err = gc.New(gc.Options{MaxSize: 256 << 20, SaveLock: s.mu.RLocker()})
	return s, err
}

// addUsers is in a snapshot whole or not at all, though each Do begins with a safepoint.
func (s *store) addUsers(names map[string]string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for email, name := range names {
		if err := addUser(s.heap, email, name); err != nil {
			return err
		}
	}
	return nil
}

func Example_restart() {
	dir, err := os.MkdirTemp("", "guide")
	check(err)
	defer os.RemoveAll(dir)
	s, err := newStore()
	check(err)
	defer s.heap.Close()
	check(s.addUsers(map[string]string{"root@example.com": "Admin"}))
	check(addUser(s.heap, "root@example.com", "Root", 3, 5))
	check(restart(s.heap, filepath.Join(dir, "users.heap")))
	// Output: root@example.com Root [3 5]
}

func monitored(admin *http.ServeMux) (*gc.Heap, error) {
	heap, err := gc.New(gc.Options{Logger: slog.Default()}) // a record for each pause
	if err != nil {
		return nil, err
	}
	expvar.Publish("heap", gchttp.Var(heap))
	admin.Handle("/debug/vars", expvar.Handler())
	admin.Handle("/debug/heap", gchttp.Handler(heap))
	return heap, nil
}

func Example_monitored() {
	heap, err := monitored(http.NewServeMux())
	check(err)
	defer heap.Close()
	fmt.Printf("%.23s\n", expvar.Get("heap"))
	// Output: {"max_bytes":1073741824
}
