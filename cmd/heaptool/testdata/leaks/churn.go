package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"sync"
	"time"
)

// Link is an element of a ring that only a goroutine's stack or registers hold. A capture
// must find every ring whole, whatever that goroutine and the collector were doing.
type Link struct {
	next  *Link
	index int
	load  any
	_     [22]int // which gives it a size that little else has
}

const rings, ringLength = 32, 500

var pool = sync.Pool{New: func() any { return new([256]byte) }}

// churn allocates flat out on many goroutines, each of which checks its own ring.
func churn() {
	var built sync.WaitGroup
	for seed := range uint64(rings) {
		built.Add(1)
		go churner(rand.New(rand.NewPCG(seed, 1)), &built)
	}
	built.Wait()
}

func churner(random *rand.Rand, built *sync.WaitGroup) {
	at := &Link{}
	at.next = at
	for i := ringLength - 1; i > 0; i-- {
		at.next = &Link{next: at.next, index: i}
	}
	built.Done()
	for {
		old := at.next
		if old.index != (at.index+1)%ringLength {
			fmt.Println("a ring is broken")
			os.Exit(1)
		}
		at.next = &Link{next: old.next, index: old.index, load: load(random)}
		at = at.next
	}
}

func load(random *rand.Rand) any {
	switch n := random.IntN(1000); {
	case n == 0:
		return make([]*int, 5000)
	case n == 1:
		done := make(chan int)
		go func() { done <- deep(100) }() // whose stack grows
		return <-done
	case n == 2:
		s := &Item{name: "finalized"}
		runtime.SetFinalizer(s, func(*Item) {})
		return s
	case n == 3:
		return time.AfterFunc(time.Millisecond, func() {})
	case n < 100:
		pool.Put(pool.Get())
		return map[int]string{n: fmt.Sprint(n)}
	case n < 200:
		return make([]Item, n/4)
	default:
		return make([]byte, n/8)
	}
}

func deep(n int) int {
	var frame [16]*int
	frame[n%16] = &n
	if n == 0 {
		return 0
	}
	return deep(n-1) + *frame[n%16]
}
