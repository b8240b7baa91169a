package main

import (
	"fmt"

	"github.com/heapkit/heapkit/cmd/bench/internal/plot"
	"github.com/heapkit/heapkit/layout"
)

// room is what a store is given: a limit, for values of one size.
type room struct{ Limit, Value layout.Size }

func roomFor(entries int, value layout.Size) room { return room{layout.Size(entries) * value, value} }

// entries returns the limit for a store that counts entries.
func (r room) entries() int { return int(r.Limit / r.Value) }

// A contender is a kind of store.
type contender struct {
	name string
	pen  plot.Pen
	open func(room) (store, error)
	// round returns the least limit, no less than the one given, that the store works with as it is.
	round func(room) layout.Size
}

// A store that bench/service draws too has the same colour there.
var (
	heapkitCache   = contender{"heapkit", plot.Solid(plot.Blue), openHeapkit, roundHeapkit}
	lruCache       = contender{"LRU", plot.Dashed(plot.Brown), openLRU, roundToEntry}
	otterCache     = contender{"otter", plot.Dashed(plot.Pink), openOtter, roundToEntry}
	ristrettoCache = contender{"ristretto", plot.Dashed(plot.Green), openRistretto, roundToEntry}
	bigCache       = contender{"bigcache", plot.Dashed(plot.Yellow), openBigcache, roundBigcache}
	freeCache      = contender{"freecache", plot.Dashed(plot.Violet), openFreecache, roundFreecache}
	fastCache      = contender{"fastcache", plot.Dashed(plot.Orange), openFastcache, roundFastcache}

	entryPeers  = []contender{otterCache, lruCache}
	memoryPeers = []contender{otterCache, ristrettoCache, bigCache, freeCache, fastCache}
	contenders  = []contender{heapkitCache, lruCache, otterCache, ristrettoCache, bigCache, freeCache, fastCache}
)

func contenderNamed(name string) (contender, error) {
	for _, c := range contenders {
		if c.name == name {
			return c, nil
		}
	}
	return contender{}, fmt.Errorf("there is no store %q", name)
}

// roundUp returns the least positive multiple of unit that is no less than size.
func roundUp(size, unit layout.Size) layout.Size { return max((size+unit-1)/unit, 1) * unit }

func roundToEntry(r room) layout.Size { return roundUp(r.Limit, r.Value) }
