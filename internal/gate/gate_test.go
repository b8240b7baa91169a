package gate

import (
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Each user keeps two counts equal, except while it is inside its gate.
func TestNobodyIsInsideAShutGate(t *testing.T) {
	var users [3]struct {
		Gate
		first, second atomic.Int64
	}
	var gates []*Gate
	var done atomic.Bool
	var group sync.WaitGroup
	for i := range users {
		u := &users[i]
		gates = append(gates, &u.Gate)
		group.Go(func() {
			for n := 1; !done.Load(); n++ {
				if u.TryEnter() {
					u.first.Add(1)
					u.second.Add(1)
					u.Leave()
				}
				if n%100 == 0 {
					runtime.Gosched()
				}
			}
		})
	}
	for round := range 2000 {
		if round == 100 { // both kinds of barrier get their turn
			Prepare()
			AwaitPrepared()
		}
		ShutAll(gates)
		for i := range users {
			u := &users[i]
			before := u.second.Load()
			if runtime.Gosched(); u.first.Load() != before {
				t.Errorf("user %d was inside", i)
			}
		}
		OpenAll(gates)
		runtime.Gosched()
	}
	done.Store(true)
	group.Wait()
}

func TestShutAllWaitsForALongStay(t *testing.T) {
	var g Gate
	if !g.TryEnter() || !g.Busy() {
		t.Fatal("a new gate admits nobody")
	}
	left := false
	time.AfterFunc(20*time.Millisecond, func() {
		left = true
		g.Leave()
	})
	ShutAll(nil)
	if ShutAll([]*Gate{&g}); !left || g.TryEnter() || g.Busy() {
		t.Error("the gate is not shut and empty")
	}
	if OpenAll([]*Gate{&g}); !g.TryEnter() {
		t.Error("the gate stays shut")
	}
}

func TestPinnedGoroutinesTakeTurns(t *testing.T) {
	pinned := make([]atomic.Int32, runtime.GOMAXPROCS(0))
	var shared atomic.Bool
	var group sync.WaitGroup
	for range 8 {
		group.Go(func() {
			for range 20000 {
				p := Pin()
				if pinned[p].Add(1) != 1 || Current() != p {
					shared.Store(true)
				}
				pinned[p].Add(-1)
				Unpin()
			}
		})
	}
	if group.Wait(); shared.Load() {
		t.Error("two goroutines were pinned to one processor")
	}
}
