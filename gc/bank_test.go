package gc_test

import (
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

type account struct {
	Balance int64
	Receipt gc.Field[gc.Bytes]
}

type accounts = gc.Array[gc.Field[account]]

// bank has accounts whose balances add up to zero at every safepoint.
type bank struct {
	heap     *gc.Heap
	kind     *gc.Type[account]
	accounts *gc.Root[accounts]
}

const receiptSize = 80

func openBank(tb testing.TB, heap *gc.Heap) *bank {
	b := &bank{heap: heap, kind: must(gc.Register[account](heap))}
	do(tb, heap, func(m *gc.Mutator) { b.accounts = must(gc.NamedRoot[accounts](m, "accounts")) })
	return b
}

// newBank makes a bank of about the given size.
func newBank(tb testing.TB, heap *gc.Heap, size layout.Size) *bank {
	b := openBank(tb, heap)
	n := int(size / (b.kind.Size() + gc.BytesSize(receiptSize) + layout.RefSize))
	do(tb, heap, func(m *gc.Mutator) {
		b.accounts.Set(m, must(gc.RegisterArray[gc.Field[account]](heap)).New(m, n))
		for i := range n {
			if b.reopen(m, i, 1); i%1000 == 0 {
				m.Safepoint()
			}
		}
		b.reopen(m, 0, int64(1-n))
	})
	return b
}

// reopen replaces an account with a new object.
func (b *bank) reopen(m *gc.Mutator, i int, balance int64) {
	p := b.kind.New(m)
	p.In(m).Balance = balance
	p.In(m).Receipt.Set(m, gc.NewBytes(m, receiptSize))
	b.accounts.Get(m).In(m).At(i).Set(m, p)
}

// check adds up the balances.
func (b *bank) check(tb testing.TB) {
	tb.Helper()
	var total, busy int64
	do(tb, b.heap, func(m *gc.Mutator) {
		all := b.accounts.Get(m).In(m)
		for i := range all.Len() {
			balance := all.At(i).Get().In(m).Balance
			total, busy = total+balance, busy|balance
		}
	})
	if total != 0 || busy == 0 {
		tb.Errorf("the balances add up to %d, and are all zero: %v", total, busy == 0)
	}
}

func checkSavedBank(tb testing.TB, path string) {
	tb.Helper()
	heap, err := gc.Open(path, gc.Options{})
	if err != nil {
		tb.Fatal(err)
	}
	defer heap.Close()
	openBank(tb, heap).check(tb)
}

// trade has goroutines move amounts between random accounts, each among its own. One of the
// two accounts is replaced, and so dies.
func (b *bank) trade(tb testing.TB, goroutines int) (stop func() time.Duration) {
	return repeat(tb, b.heap, goroutines, func(m *gc.Mutator, g int, rng *rand.Rand) {
		all, amount := b.accounts.Get(m).In(m), rng.Int64N(1000)
		from, to := rng.IntN(all.Len()/goroutines)*goroutines+g, rng.IntN(all.Len()/goroutines)*goroutines+g
		all.At(from).Get().In(m).Balance -= amount
		b.reopen(m, to, all.At(to).Get().In(m).Balance+amount)
	})
}

// repeat has goroutines make requests with no break, until stop is called or the heap is
// closed. stop returns the longest time that one took.
func repeat(tb testing.TB, heap *gc.Heap, goroutines int, request func(m *gc.Mutator, g int, rng *rand.Rand)) (stop func() time.Duration) {
	var stopped atomic.Bool
	var started, ended sync.WaitGroup
	longest := make([]time.Duration, goroutines)
	for g := range goroutines {
		started.Add(1)
		ended.Go(func() {
			rng, start := rand.New(rand.NewPCG(uint64(g), 0)), sync.OnceFunc(started.Done)
			defer start()
			for last := time.Now(); !stopped.Load(); start() {
				if err := heap.Do(func(m *gc.Mutator) error { request(m, g, rng); return nil }); err != nil {
					if !errors.Is(err, gc.ErrClosed) {
						tb.Error(err)
					}
					return
				}
				now := time.Now()
				longest[g], last = max(longest[g], now.Sub(last)), now
			}
		})
	}
	started.Wait()
	return func() time.Duration {
		stopped.Store(true)
		ended.Wait()
		return slices.Max(longest)
	}
}
