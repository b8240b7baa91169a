// Floor runs the trees workload with nothing but its own work: the same recursion on the same
// layout as heapkit's, with no check, barrier or collector. It prints JSON as heaptool does.
//
//	floor trees N
//
// It knows when each tree dies, and builds the next in the same place. No collector could do less.
package main

import (
	"fmt"
	"log"
	"os"
	"strconv"
	"unsafe"

	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

type node struct {
	mark        layout.Mark
	klass       layout.KlassID
	left, right layout.Ref
}

const nodeSize = layout.Size(unsafe.Sizeof(node{}))

type heap struct {
	layout.Memory
	top layout.Addr
}

func (h *heap) new(left, right layout.Ref) layout.Ref {
	at := h.top
	h.top = at.Add(nodeSize)
	*(*node)(h.Pointer(at)) = node{klass: layout.ByteArray + 1, left: left, right: right}
	return at.Ref()
}

func (h *heap) build(depth int) layout.Ref {
	if depth == 0 {
		return h.new(layout.Nil, layout.Nil)
	}
	left, right := h.build(depth-1), h.build(depth-1)
	return h.new(left, right)
}

func (h *heap) count(r layout.Ref) uint64 {
	n := (*node)(h.Pointer(r.Addr()))
	if n.left == layout.Nil {
		return 1
	}
	return 1 + h.count(n.left) + h.count(n.right)
}

// countAndDrop builds a tree that dies at once.
func (h *heap) countAndDrop(depth int) uint64 {
	top := h.top
	sum := h.count(h.build(depth))
	h.top = top
	return sum
}

func trees(n int) (uint64, error) {
	used := layout.SpanOf(layout.Guard, nodeSize<<(n+2))
	mapping, err := vm.Host{}.Commit(used)
	if err != nil {
		return 0, err
	}
	defer mapping.Close()
	mapping.UseHugePages(used)
	h := &heap{mapping.Memory, used.Start}
	sum := h.countAndDrop(n + 1)
	kept := h.build(n)
	for depth := 4; depth <= n; depth += 4 {
		for range 1 << (n - depth + 4) {
			sum += h.countAndDrop(depth)
		}
	}
	return sum + h.count(kept), nil
}

func main() {
	const usage, deepest = "usage: floor trees N, where N is from 0 to 28", 28
	if len(os.Args) != 3 || os.Args[1] != "trees" {
		log.Fatal(usage)
	}
	n, err := strconv.Atoi(os.Args[2])
	if err != nil || n < 0 || n > deepest {
		log.Fatal(usage)
	}
	result, err := trees(n)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf(`{"result": %d}`+"\n", result)
}
