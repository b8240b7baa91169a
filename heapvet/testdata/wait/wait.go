package wait

import (
	"sync"
	"time"

	"github.com/heapkit/heapkit/gc"
	. "github.com/heapkit/heapkit/heapvet/testdata/model"
	"github.com/heapkit/heapkit/heapvet/testdata/util"
)

func inside(c chan int, group *sync.WaitGroup) {
	Heap.Do(func(m *gc.Mutator) error {
		c <- 1        // want `^a channel send waits inside Do, and every collection waits for it; wrap it in Mutator.Blocking, or move it out of Do$`
		<-c           // want `a channel receive waits`
		for range c { // want `a channel receive waits`
		}
		select { // want `a select waits`
		case <-c:
		case <-time.After(1):
		}
		time.Sleep(1)      // want `time.Sleep waits`
		util.Nap()         // want `util.Nap → time.Sleep waits`
		defer group.Wait() // want `sync.WaitGroup.Wait waits`
		return nil
	})
}

func insideOK(c chan int, group *sync.WaitGroup) {
	c <- 1
	Heap.Do(func(m *gc.Mutator) error {
		m.Blocking(func() { c <- <-c })
		m.Blocking(group.Wait)
		Outside(m, util.Nap)
		select {
		case <-c:
		default:
		}
		go func() { c <- 1 }()
		close(c)
		return nil
	})
	group.Wait()
}

func receive[T any](c chan T) T { return <-c }

func indirect(c chan int) {
	With(func(m *gc.Mutator, d *DB) {
		receive(c) // want `wait.receive → a channel receive waits`
		m.Blocking(func() { receive(c) })
		for range Open(m).Nums.All(m) {
			c <- 1 // want `a channel send waits`
		}
	})
}

type Worker struct {
	m    *gc.Mutator
	jobs chan int
}

func (w *Worker) Next() {
	Calm(w.m)
	<-w.jobs // want `waits inside Do`
}

func (w *Worker) Submit() { w.jobs <- 1 }

type Locks struct{ long, short, outer sync.Mutex }

func (l *Locks) Long(m *gc.Mutator) {
	l.long.Lock() // want `a lock that is held across a safepoint`
	defer l.long.Unlock()
	m.Safepoint()
}

func (l *Locks) Short(m *gc.Mutator) {
	l.short.Lock()
	Calm(m)
	l.short.Unlock()
	m.Safepoint()
}

func (l *Locks) Outer(m *gc.Mutator) {
	m.Blocking(l.outer.Lock)
	defer l.outer.Unlock()
	m.Safepoint()
}
