package main

import (
	"fmt"

	"github.com/heapkit/heapkit/layout"
)

// entryShares are the sizes to compare at, as shares of a trace's distinct keys.
var entryShares = []percent{1, 2, 5, 10, 20, 30, 60}

// entryOverhead is about what heapkit spends on an entry besides its value. It only steers the
// choice of MaxSize: the peers get the number of entries that heapkit is seen to hold.
const entryOverhead = 75

// compareEntries runs heapkit at each share, and then the peers with as many entries.
func compareEntries(t trace, value layout.Size) (comparison, error) {
	curves := []curve{{contender: heapkitCache}}
	for _, peer := range entryPeers {
		curves = append(curves, curve{contender: peer})
	}
	previous := 0
	for _, share := range entryShares {
		wanted := layout.Size(percent(t.distinct) * share / 100)
		own, err := newHeapkit(roundHeapkit(room{wanted * (value + entryOverhead), value}))
		if err != nil {
			return comparison{}, err
		}
		watched := &lenWatcher{heapkitStore: own}
		hits, err := hitRatio(watched, t.requests, value)
		if err != nil {
			return comparison{}, fmt.Errorf("%s: %w", heapkitCache.name, err)
		}
		entries := watched.greatest
		if entries <= previous { // a trace has so few keys that two shares come to the same size
			continue
		}
		previous = entries
		curves[0].points = append(curves[0].points, point{float64(entries), hits})
		for i, peer := range entryPeers {
			hits, err := peer.hitRatio(t.requests, roomFor(entries, value))
			if err != nil {
				return comparison{}, fmt.Errorf("%s: %w", peer.name, err)
			}
			curves[1+i].points = append(curves[1+i].points, point{float64(entries), hits})
		}
	}
	return comparison{value, curves}, nil
}

func (c contender) hitRatio(requests []key, r room) (percent, error) {
	s, err := c.open(r)
	if err != nil {
		return 0, err
	}
	return hitRatio(s, requests, r.Value)
}
