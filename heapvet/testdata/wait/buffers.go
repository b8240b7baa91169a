package wait

import (
	"fmt"
	"net"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/heapvet/testdata/model"
	"github.com/heapkit/heapkit/layout"
)

func localBuffers(keys []string) {
	one, few, each := make(chan int, 1), make(chan int, 16), make(chan int, len(keys))
	none, semaphore := make(chan int), make(chan struct{}, 4)
	model.Heap.Do(func(*gc.Mutator) error {
		one <- 0
		none <- 0               // want "send waits"
		semaphore <- struct{}{} // want "send waits"
		for i := range keys {
			each <- i
			few <- i // want "send waits"
		}
		return nil
	})
}

func bufferForEachGoroutine() {
	results, shared := make(chan int, 4), make(chan int, 4)
	for i := range 4 {
		go func() {
			model.Heap.Do(func(*gc.Mutator) error { results <- i; return nil })
		}()
	}
	for i := range 100 {
		model.Heap.Do(func(*gc.Mutator) error { shared <- i; return nil }) // want "send waits"
	}
}

type (
	question struct{ answer, progress chan int }
	notifier struct{ updates chan int }
)

func askQuestion(questions chan question) *notifier {
	questions <- question{make(chan int, 1), make(chan int)}
	return &notifier{make(chan int, 1)}
}

func answerQuestion(m *gc.Mutator, q question, n *notifier) {
	q.answer <- 1
	q.progress <- 1 // want "send waits"
	n.updates <- 1  // want "send waits"
}

func takeWhatIsThere(m *gc.Mutator, c chan int64) {
	for len(c) > 0 {
		model.Open(m).Nums.Append(m, <-c)
	}
}

func network(m *gc.Mutator, c net.Conn, b []byte) {
	c.Read(b)       // want "net.Conn.Read waits"
	fmt.Fprintln(c) // want "fmt.Fprintln waits"
	m.Blocking(func() { c.Write(b) })
}

func hooks(over chan layout.Size) []gc.Options {
	return []gc.Options{
		{OnBudget: func(excess layout.Size) { over <- excess }}, // want "send waits"
		{OnBudget: func(excess layout.Size) {
			select {
			case over <- excess:
			default:
			}
		}},
	}
}
