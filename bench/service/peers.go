package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/gc"
)

// heaps are heapkit's rows of the table. A run adds only MaxSize and OnCollect.
var heaps = []struct {
	name    string
	options gc.Options
}{
	{"heapkit", gc.Options{}},
	{"concurrent", gc.Options{Collector: gc.Concurrent}},
	{"no-target", gc.Options{PauseTarget: gc.NoPauseTarget}},
	{"compact", gc.Options{Collector: gc.Compact}},
}

// A store holds records by key. It is safe for concurrent use.
type store interface {
	// get copies the key's record into out.
	get(k key, out *reply) error
	// put stores a copy of r, in place of any record that the key has.
	put(k key, r *record) error
}

var (
	// errMiss says that a cache has evicted a record, as it may.
	errMiss = errors.New("not in the cache")
	// errLost says that a store that evicts nothing does not have a record.
	errLost = errors.New("not in the store")
)

// shards is the number of locks in each store that lets its user choose.
const shards = 256

// A peer is a store with its settings.
type peer struct {
	name    string
	open    func(settings) (store, error)
	heapkit bool
	drifts  bool // it can run the drifting mix, which needs to know what each record takes
}

// peers returns every peer, in the order of the table.
func peers() []peer {
	all := []peer{
		{name: "map", open: openMap},
		{name: "otter", open: openOtter},
		{name: "bigcache", open: openBigcache},
		{name: "fastcache", open: openFastcache},
		{name: "cache", open: openCache},
		{name: "cache-bytes", open: openByteCache},
		{name: "box", open: func(s settings) (store, error) { return openBoxes(gc.Options{}, s.limit()) }, heapkit: true},
	}
	for _, h := range heaps {
		open := func(s settings) (store, error) { return openHeap(h.options, s.limit()) }
		all = append(all, peer{name: h.name, open: open, heapkit: true, drifts: true})
	}
	return all
}

// choose returns the peers that a list names, or for an empty list all that suit the mix.
func choose(list string, mix mixName) ([]peer, error) {
	all := slices.DeleteFunc(peers(), func(p peer) bool { return mix == driftingMix && !p.drifts })
	if list == "" {
		return all, nil
	}
	var chosen []peer
	for name := range strings.SplitSeq(list, ",") {
		i := slices.IndexFunc(all, func(p peer) bool { return p.name == name })
		if i < 0 {
			return nil, fmt.Errorf("%q is not one of the %s mix's stores: %s", name, mix, names(all))
		}
		chosen = append(chosen, all[i])
	}
	return chosen, nil
}

func names(all []peer) string {
	var list []string
	for _, p := range all {
		list = append(list, p.name)
	}
	return strings.Join(list, ",")
}
