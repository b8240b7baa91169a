// Goheap runs a workload on Go's own heap, and prints JSON as heaptool does.
//
//	goheap trees|churn|graph N
package main

import (
	"fmt"
	"log"
	"os"
	"runtime"
	"strconv"
	"time"
)

func main() {
	const usage = "usage: goheap trees|churn|graph N"
	if len(os.Args) != 3 {
		log.Fatal(usage)
	}
	n, err := strconv.Atoi(os.Args[2])
	if err != nil {
		log.Fatal(usage)
	}
	var result uint64
	var full time.Duration
	switch os.Args[1] {
	case "trees":
		result = trees(n)
	case "churn":
		result = churn(n)
	case "graph":
		result, full = graph(n)
	default:
		log.Fatal(usage)
	}
	fmt.Printf(`{"result": %d, "full_gc_seconds": %.9f}`+"\n", result, full.Seconds())
}

const seed uint64 = 88172645463325252

func next(x uint64) uint64 {
	x ^= x << 13
	x ^= x >> 7
	return x ^ x<<17
}

type node struct{ left, right *node }

func build(depth int) *node {
	if depth == 0 {
		return &node{}
	}
	left, right := build(depth-1), build(depth-1)
	return &node{left, right}
}

func (n *node) count() uint64 {
	if n.left == nil {
		return 1
	}
	return 1 + n.left.count() + n.right.count()
}

func trees(n int) uint64 {
	sum := build(n + 1).count()
	kept := build(n)
	for depth := 4; depth <= n; depth += 4 {
		for range 1 << (n - depth + 4) {
			sum += build(depth).count()
		}
	}
	return sum + kept.count()
}

type entry struct {
	key   uint64
	value []byte
	next  *entry
}

func churn(n int) (sum uint64) {
	size := uint64(1) << n
	table := make([]*entry, size/2)
	x := seed
	for i := range 8 * size {
		x = next(x)
		key := x & (size - 1)
		e := table[key>>1]
		for e != nil && e.key != key {
			e = e.next
		}
		if e == nil {
			e = &entry{key: key, next: table[key>>1]}
			table[key>>1] = e
		} else {
			sum += uint64(len(e.value)) + uint64(e.value[0])
		}
		e.value = make([]byte, 16+x>>32&63)
		e.value[0] = byte(i)
	}
	return sum
}

type vertex struct {
	left, right *vertex
	id          uint32
}

func link(size int) *vertex {
	all := make([]*vertex, size)
	for id := range all {
		all[id] = &vertex{id: uint32(id)}
	}
	x, mask := seed, uint64(size-1)
	for _, v := range all {
		x = next(x)
		v.left, v.right = all[x&mask], all[x>>32&mask]
	}
	return all[0]
}

func graph(n int) (sum uint64, full time.Duration) {
	first := link(1 << n)
	start := time.Now()
	runtime.GC()
	full = time.Since(start)

	seen := make([]bool, 1<<n)
	for stack := []*vertex{first}; len(stack) > 0; {
		v := stack[len(stack)-1]
		if stack = stack[:len(stack)-1]; !seen[v.id] {
			seen[v.id] = true
			sum += uint64(v.id)
			stack = append(stack, v.left, v.right)
		}
	}
	return sum, full
}
