package cache_test

import (
	"context"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/heapkit/heapkit/cache"
)

// loading is a cache whose loader waits to be told what to do.
type loading struct {
	*cache.Cache[int, string]
	next chan func() (string, error)
}

func inBubble(t *testing.T, body func(*testing.T, loading)) {
	synctest.Test(t, func(t *testing.T) {
		body(t, loading{newCache(t, cache.Options[int, string]{MaxSize: 1 << 20}), make(chan func() (string, error))})
	})
}

// begin returns once a Load of key 1 has blocked or ended. Its value, error or panic comes as text.
func (l loading) begin(ctx context.Context) <-chan string {
	result := make(chan string, 1)
	go func() {
		var value string
		var err error
		recovered := panicOf(func() {
			value, err = l.Load(ctx, 1, func(ctx context.Context, _ int) (string, error) {
				select {
				case f := <-l.next:
					return f()
				case <-ctx.Done():
					return "", ctx.Err()
				}
			})
		})
		switch {
		case recovered != "<nil>":
			result <- recovered
		case err != nil:
			result <- err.Error()
		default:
			result <- value
		}
	}()
	synctest.Wait()
	return result
}

func (l loading) finish(value string, err error) {
	l.next <- func() (string, error) { return value, err }
	synctest.Wait()
}

func wantResults(t *testing.T, want string, results ...<-chan string) {
	t.Helper()
	for _, result := range results {
		if got := <-result; !strings.Contains(got, want) {
			t.Errorf("got %.80q, want %.80q", got, want)
		}
	}
}

func TestConcurrentMissesShareOneLoad(t *testing.T) {
	inBubble(t, func(t *testing.T, l loading) {
		first, second := l.begin(t.Context()), l.begin(t.Context())
		l.finish("", io.EOF)
		wantResults(t, "EOF", first, second)
		first, second = l.begin(t.Context()), l.begin(t.Context())
		l.finish("loaded", nil)
		wantResults(t, "loaded", first, second, l.begin(t.Context()))
		if s := l.Stats(); s.Loads != 2 || s.LoadErrors != 1 || s.Hits != 1 || s.Misses != 4 || s.HitRatio() != 0.2 {
			t.Errorf("got %+v", s)
		}
	})
}

func TestAWriteDuringALoadWins(t *testing.T) {
	for name, write := range map[string]func(loading){
		"Set": func(l loading) { _ = l.Set(1, "written") },
		"Update": func(l loading) {
			_, _ = l.Update(1, func(string, bool) (string, cache.Op) { return "written", cache.Write })
		},
		"Update that the load ends in": func(l loading) {
			_, _ = l.Update(1, func(string, bool) (string, cache.Op) { l.finish("stale", nil); return "written", cache.Write })
		},
	} {
		inBubble(t, func(t *testing.T, l loading) {
			stale := l.begin(t.Context())
			write(l)
			if len(stale) == 0 {
				l.finish("stale", nil)
			}
			if got, _ := l.Get(1); got != "written" || <-stale != "stale" {
				t.Errorf("after %s the key has %q", name, got)
			}
		})
	}
}

func TestAMissAfterADeleteDoesNotShareAnEarlierLoad(t *testing.T) {
	inBubble(t, func(t *testing.T, l loading) {
		stale := l.begin(t.Context())
		l.Delete(1)
		fresh := l.begin(t.Context())
		l.finish("stale", nil)
		wantAbsent(t, l.Cache, 1)
		l.finish("fresh", nil)
		wantResults(t, "stale", stale)
		wantResults(t, "fresh", fresh, l.begin(t.Context()))
	})
}

func TestOneContextEndsOnlyItsOwnLoad(t *testing.T) {
	inBubble(t, func(t *testing.T, l loading) {
		leaders, cancelLeader := context.WithCancel(t.Context())
		waiters, cancelWaiter := context.WithCancel(t.Context())
		leader, impatient, patient := l.begin(leaders), l.begin(waiters), l.begin(t.Context())
		cancelWaiter()
		wantResults(t, "canceled", impatient)
		cancelLeader()
		l.finish("loaded", nil)
		wantResults(t, "canceled", leader)
		wantResults(t, "loaded", patient)
	})
}

func TestALoaderThatPanicsFreesItsWaiters(t *testing.T) {
	inBubble(t, func(t *testing.T, l loading) {
		leader, waiter := l.begin(t.Context()), l.begin(t.Context())
		l.next <- func() (string, error) { panic("loader") }
		wantResults(t, "loader", leader)
		wantResults(t, "has panicked", waiter)
		again := l.begin(t.Context())
		l.finish("loaded", nil)
		wantResults(t, "loaded", again)
	})
}

func TestALoadedValueThatCannotFitIsStillReturned(t *testing.T) {
	inBubble(t, func(t *testing.T, l loading) {
		leader, waiter, large := l.begin(t.Context()), l.begin(t.Context()), strings.Repeat("x", 2<<20)
		l.finish(large, nil)
		wantResults(t, large, leader, waiter)
		wantAbsent(t, l.Cache, 1)
	})
}

func TestUpdatesAreAtomic(t *testing.T) {
	const goroutines, each = 200, 100
	c := newCache(t, cache.Options[int, int]{MaxSize: 1 << 20})
	var group sync.WaitGroup
	for range goroutines {
		group.Go(func() {
			for i := range each {
				_, _ = c.Update(i%2, func(n int, _ bool) (int, cache.Op) { return n + 1, cache.Write })
			}
		})
	}
	group.Wait()
	wantValue(t, c, 0, goroutines*each/2)
	wantValue(t, c, 1, goroutines*each/2)
}

func TestAnUpdateThatHasSeenASetIsNotOvertakenByIt(t *testing.T) {
	const round = 1 << 30 // what Set stores is a multiple of this
	c := newCache(t, cache.Options[int, int]{MaxSize: 1 << 20})
	var setter sync.WaitGroup
	var isDone atomic.Bool
	setter.Go(func() {
		defer isDone.Store(true)
		for i := range 50_000 {
			_ = c.Set(0, i*round)
		}
	})
	for !isDone.Load() {
		written, _ := c.Update(0, func(n int, _ bool) (int, cache.Op) { return n + 1, cache.Write })
		if got, _ := c.Get(0); got == written-1 && got >= round {
			t.Errorf("the update of %d was lost", got)
		}
	}
	setter.Wait()
}

func TestUpdateOps(t *testing.T) {
	c := newCache(t, cache.Options[int, int]{MaxSize: 1 << 20})
	update := func(f func(int, bool) (int, cache.Op)) error {
		_, err := c.Update(1, f)
		return err
	}
	check(t, c.Set(1, 1))
	if got, err := c.Update(1, func(int, bool) (int, cache.Op) { return 2, cache.Cancel }); got != 1 || err != nil {
		t.Errorf("got %d and %v", got, err)
	}
	panicOf(func() { _ = update(func(int, bool) (int, cache.Op) { panic("update") }) })
	wantValue(t, c, 1, 1)
	check(t, update(func(int, bool) (int, cache.Op) { _ = c.Set(1, 3); return 4, cache.Write }))
	wantValue(t, c, 1, 3)
	check(t, update(func(int, bool) (int, cache.Op) { return 0, cache.Remove }))
	wantAbsent(t, c, 1)
}
