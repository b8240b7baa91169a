package gc_test

import (
	"errors"
	"maps"
	"math/rand/v2"
	"path/filepath"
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

// trade has goroutines move amounts between random accounts, each among its own, until stop
// is called or the heap is closed. One of the two accounts is replaced, and so dies. stop
// returns the longest time that a transfer took.
func (b *bank) trade(tb testing.TB, goroutines int) (stop func() time.Duration) {
	var stopped atomic.Bool
	var started, ended sync.WaitGroup
	longest := make([]time.Duration, goroutines)
	for g := range goroutines {
		started.Add(1)
		ended.Go(func() {
			rng, start := rand.New(rand.NewPCG(uint64(g), 0)), sync.OnceFunc(started.Done)
			defer start()
			transfer := func(m *gc.Mutator) error {
				all, amount := b.accounts.Get(m).In(m), rng.Int64N(1000)
				from, to := rng.IntN(all.Len()/goroutines)*goroutines+g, rng.IntN(all.Len()/goroutines)*goroutines+g
				all.At(from).Get().In(m).Balance -= amount
				b.reopen(m, to, all.At(to).Get().In(m).Balance+amount)
				return nil
			}
			for last := time.Now(); !stopped.Load(); start() {
				if err := b.heap.Do(transfer); err != nil {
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

// BenchmarkSave saves 1 GiB while a goroutine makes transfers with no break. It reports the
// longest that one took, and the same for a second with no save. The collectors that
// work in one pause are given the room to need none meanwhile.
func BenchmarkSave(b *testing.B) {
	cases := map[string]gc.Options{"stopped": {PauseTarget: gc.NoPauseTarget}}
	for _, c := range gc.Collectors() {
		cases[c.String()] = gc.Options{Collector: c}
	}
	for _, name := range slices.Sorted(maps.Keys(cases)) {
		b.Run(name, func(b *testing.B) {
			o, path := cases[name], filepath.Join(b.TempDir(), "bank.heap")
			o.MaxSize = 8 << 30
			bank := newBank(b, newHeap(b, o), 1<<30)
			var saves, during, without []time.Duration
			for b.Loop() {
				must(0, bank.heap.Collect())
				stop, began := bank.trade(b, 1), time.Now()
				must(0, bank.heap.Save(path))
				took := time.Since(began)
				saves, during = append(saves, took), append(during, stop())

				stop = bank.trade(b, 1)
				time.Sleep(time.Second)
				without = append(without, stop())
			}
			checkSavedBank(b, path)
			for unit, all := range map[string][]time.Duration{"ms/save": saves, "ms/longest-wait": during, "ms/longest-with-no-save": without} {
				slices.Sort(all)
				b.ReportMetric(all[len(all)/2].Seconds()*1000, unit)
			}
			b.ReportMetric(0, "ns/op")
		})
	}
}
