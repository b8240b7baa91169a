package cache_test

import (
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/heapkit/heapkit/cache"
	"github.com/heapkit/heapkit/internal/core"
	"github.com/heapkit/heapkit/internal/testkit"
	"github.com/heapkit/heapkit/layout"
)

func TestResidentMemoryStaysWithinTheLimit(t *testing.T) {
	const maxSize, largest = 64 << 20, 1 << 20
	if core.RaceEnabled || testing.Short() {
		t.Skip("needs a process whose memory is its own")
	}
	opts, data, random := cache.Options[uint64, []byte]{MaxSize: maxSize}, make([]byte, 2*largest), rand.New(rand.NewPCG(1, 1))
	meter := testkit.NewPeakMeter(t)
	within := func(what string, most layout.Size, f func()) {
		t.Helper()
		if peak := meter.Peak(f); peak > most {
			t.Errorf("%s took %d MiB", what, peak>>20)
		}
	}
	var c *cache.Cache[uint64, []byte]
	within("a new cache", 2<<20, func() { c = newCache(t, opts) })
	for _, size := range []int{48, 3000, largest, 20_000, 300} {
		var path string
		within("drifting and saving", maxSize+16<<20, func() {
			for range 3 * maxSize / 2 / (size + 50) {
				check(t, c.Set(random.Uint64(), data[:size/2+random.IntN(size)]))
			}
			path = save(t, c)
		})
		if s := c.Stats(); s.Used < maxSize*85/100 {
			t.Errorf("with values of %d bytes it uses only %d MiB", size, s.Used>>20)
		}
		if size == 48 || size == largest {
			check(t, errors.Join(c.Verify(), c.Close()))
			within("opening", maxSize+16<<20, func() { c = openCache(t, path, opts) })
		}
	}
	for key := range c.All() {
		if key%50 != 0 {
			c.Delete(key)
		}
	}
	c.CleanUp()
	within("a fiftieth of the entries", 10<<20, func() {})
}
