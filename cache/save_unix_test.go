//go:build unix

package cache_test

import (
	"testing"

	"github.com/heapkit/heapkit/cache"
	"github.com/heapkit/heapkit/internal/testkit"
)

func TestSaveToAFullDiskLeavesTheEarlierFile(t *testing.T) {
	testkit.OnLimitedDisk(t, func(limited testkit.LimitedDisk) {
		opts := cache.Options[int, [1000]byte]{MaxSize: 4 << 20}
		c := newCache(t, opts)
		path := save(t, c)
		for i := range 2000 {
			check(t, c.Set(i, [1000]byte{1}))
		}
		for _, room := range []uint64{100 << 10, 2000 << 10} {
			if err := limited(room, func() error { return c.Save(path) }); err == nil || openCache(t, path, opts).Len() != 0 {
				t.Errorf("with room for %d bytes: %v", room, err)
			}
		}
	})
}
