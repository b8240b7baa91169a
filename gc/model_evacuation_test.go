package gc_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/heapkit/heapkit/gc"
)

// Tables and values of up to a few regions are moved, and their windows used again, while three
// mutators store into the tables.
func TestEvacuatingWindowsBesideMutators(t *testing.T) {
	for name, o := range hurried {
		t.Run(name, func(t *testing.T) {
			var defragments atomic.Int64
			o.MaxSize, o.Workers = 1<<20, 2
			o.OnCollect = func(e gc.Event) {
				if e.Kind == gc.KindDefragment {
					defragments.Add(1)
				}
			}
			heap := newHeap(t, gc.FineGrained(o))
			var mutators sync.WaitGroup
			for seed := range uint64(3) {
				mutators.Go(func() {
					s := shelves{random: rand.New(rand.NewPCG(seed, 1)), defragments: &defragments}
					if err := heap.Do(s.churn); err != nil {
						t.Error(err)
					}
				})
			}
			mutators.Wait()
			if defragments.Load() == 0 {
				t.Error("nothing was evacuated")
			}
		})
	}
}

// shelves are one mutator's tables, and what their values should be.
type shelves struct {
	random      *rand.Rand
	defragments *atomic.Int64
	tables      [24]*gc.Root[gc.Array[gc.Field[gc.Bytes]]]
	values      [24][][]byte
	live        int
}

func (s *shelves) churn(m *gc.Mutator) (err error) {
	// How soon a cycle evacuates depends on how the goroutines are scheduled.
	more := func(i int) bool { return i < 3000+scaled(60_000) || s.defragments.Load() == 0 && i < 300_000 }
	for i := 0; more(i) && err == nil; i++ {
		m.Safepoint()
		switch k := s.random.IntN(len(s.tables)); {
		case s.tables[k] == nil || s.random.IntN(400) == 0:
			s.renew(m, k)
		case s.random.IntN(1500) == 0:
			m.Blocking(func() { err = m.Heap().Verify() })
		default:
			err = s.replace(m, k, 1+s.random.IntN([]int{300, 2500, 40}[i/1500%3]))
		}
	}
	return err
}

func (s *shelves) renew(m *gc.Mutator, k int) {
	if s.tables[k] != nil {
		s.tables[k].Release()
	}
	for _, value := range s.values[k] {
		s.live -= len(value)
	}
	n := 20 + s.random.IntN(500)
	s.tables[k], s.values[k] = newTable(m, n), make([][]byte, n)
}

func (s *shelves) replace(m *gc.Mutator, k, length int) error {
	i := s.random.IntN(len(s.values[k]))
	slot, want := s.tables[k].Get(m).In(m).At(i), &s.values[k][i]
	if *want != nil && !bytes.Equal(slot.Get().In(m).Slice(), *want) {
		return fmt.Errorf("value %d of table %d is damaged", i, k)
	}
	s.live, *want = s.live-len(*want), nil
	slot.Set(m, 0)
	if s.live+length < 160<<10 {
		s.live, *want = s.live+length, bytes.Repeat([]byte{byte(s.random.Uint32())}, length)
		slot.Set(m, gc.NewBytes(m, length))
		copy(slot.Get().In(m).Slice(), *want)
	}
	return nil
}
