package freelist

import (
	"bytes"
	"math/rand/v2"
	"os"
	"os/exec"
	"runtime"
	"testing"

	"github.com/heapkit/heapkit/alloc"
	at "github.com/heapkit/heapkit/internal/testkit/alloctest"
)

func goHeap() int64 {
	var s runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&s)
	return int64(s.HeapAlloc)
}

func openLocals(h *Shared, n int) []*Local {
	locals := make([]*Local, n)
	for i := range locals {
		locals[i] = h.Local()
	}
	return locals
}

func closeAll(t *testing.T, locals []*Local) {
	t.Helper()
	for _, l := range locals {
		at.OK(t, l.Close())
	}
}

// exchange has each Local free blocks of others, which gives it all of its batches.
func exchange(t *testing.T, locals []*Local) {
	for i, l := range locals {
		for j := range outboxes {
			at.OK(t, l.Free(at.Alloc(t, locals[(i+j+1)%len(locals)], 64)))
		}
	}
}

func TestGoneLocalsKeepLittleOfGosHeap(t *testing.T) {
	const letters = 100_000 // 800 kB in an inbox
	const little, perParked = 256 << 10, 24 << 10
	for name, load := range map[string]func(*Shared) (parked int){
		"many are closed": func(h *Shared) int {
			locals := openLocals(h, 8*len(h.nearby))
			exchange(t, locals)
			closeAll(t, locals)
			return len(h.nearby)
		},
		"one had a long inbox": func(h *Shared) int {
			locals := openLocals(h, 2)
			freeAll(t, locals[1], allocMany(t, locals[0], letters, 0))
			closeAll(t, locals)
			return len(locals)
		},
		"its blocks are freed afterwards": func(h *Shared) int {
			l := h.Local()
			blocks := allocMany(t, l, letters, 0)
			at.OK(t, l.Close())
			freeAll(t, h, blocks)
			return 1
		},
		"the heap is trimmed": func(h *Shared) int {
			l := h.Local()
			freeAll(t, l, allocMany(t, h, letters, 0))
			at.OK(t, h.Trim())
			return 1
		},
		"the heap is closed first": func(h *Shared) int {
			locals := openLocals(h, 200)
			exchange(t, locals)
			at.OK(t, h.Close())
			closeAll(t, locals)
			return 0
		},
	} {
		h := plainShared(t, 0)
		before := goHeap()
		most := int64(little + perParked*load(h))
		if kept := goHeap() - before; kept > most {
			t.Errorf("when %s, %d bytes are kept, and not at most %d", name, kept, most)
		}
	}
}

// Blocks of every kind outlive their caches, and are freed both before and after new
// caches take the same numbers.
func TestBlocksOutliveDisbandedCaches(t *testing.T) {
	h := plainShared(t, 0)
	var passed [4][][]byte
	for range 4 {
		together(len(passed), func(i int) {
			rng := rand.New(rand.NewPCG(uint64(len(passed[i])), uint64(i)))
			for _, l := range openLocals(h, len(h.nearby)) {
				for range 4 {
					b, err := l.Alloc(at.RandomSize(rng))
					if err != nil {
						t.Error(err)
						return
					}
					copy(b, bytes.Repeat([]byte{byte(len(b))}, len(b)))
					passed[i] = append(passed[i], b)
				}
				for range 3 {
					j := rng.IntN(len(passed[i]))
					b := passed[i][j]
					if bytes.Count(b, []byte{byte(len(b))}) != len(b) || l.Free(b) != nil {
						t.Errorf("the %d-byte block at %p has changed, or was refused", len(b), b)
					}
					passed[i] = append(passed[i][:j], passed[i][j+1:]...)
				}
				if err := l.Close(); err != nil {
					t.Error(err)
				}
			}
		})
		closeAll(t, openLocals(h, 2*len(h.nearby)))
		at.OK(t, h.Verify())
	}
	if most := 1 + len(passed)*len(h.nearby); len(h.pool.stock) > 1+most || len(h.caches) != 1+len(h.nearby) {
		t.Errorf("%d numbers were used, and %d caches are left", len(h.pool.stock)-1, len(h.caches))
	}
	for _, blocks := range passed {
		freeAll(t, h, blocks)
		at.Is(t, h.Free(blocks[0]), alloc.ErrDoubleFree)
	}
	at.OK(t, h.Trim())
	if s := h.Stats(); s.Blocks != 0 || s.Used != 0 || s.Footprint != 0 {
		t.Errorf("after every block is freed: %+v", s)
	}
}

// Only the first heap of a process that is stopped starts a goroutine, so the test runs in a new one.
func TestCloseLeavesNoGoroutine(t *testing.T) {
	const child = "FREELIST_TEST_CHILD"
	if os.Getenv(child) == "" {
		cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		cmd.Env = append(os.Environ(), child+"=1", "GOMAXPROCS=1", "GORACE=atexit_sleep_ms=0")
		out, err := cmd.CombinedOutput()
		if cmd.ProcessState == nil {
			t.Skip(err) // as under an emulator
		}
		if err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		return
	}
	eachKind(t, func(t *testing.T, open at.Opener) {
		running := runtime.NumGoroutine()
		a := open.New(t, at.Config{})
		at.OK(t, a.Free(at.Alloc(t, a, 100)))
		at.OK(t, a.Verify())
		at.OK(t, a.Close())
		if n := runtime.NumGoroutine(); n > running {
			t.Errorf("there were %d goroutines, and after Close there are %d", running, n)
		}
	})
}
