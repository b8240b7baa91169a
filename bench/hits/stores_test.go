package main

import (
	"strings"
	"testing"
)

func TestLRUByHand(t *testing.T) {
	for _, c := range []struct {
		entries        int
		requests, hits string
	}{
		{1, "aabba", ".h.h."},
		{2, "abacab", "..h.h."}, // in order of arrival, c would evict a
		{2, "abcabc", "......"},
		{3, "abcabc", "...hhh"},
		{3, "abcdabeabcde", ".......hh..."},
		{4, "abcdabeabcde", "....hh.hh..."},
	} {
		s, err := openLRU(roomFor(c.entries, 8))
		if err != nil {
			t.Fatal(err)
		}
		r, got := newReplay(s, 8), ""
		for _, k := range c.requests {
			before := r.hits
			if err := r.request(key(k)); err != nil {
				t.Fatal(err)
			}
			got += string(".h"[r.hits-before])
		}
		if got != c.hits {
			t.Errorf("%s in %d entries gave %s, want %s", c.requests, c.entries, got, c.hits)
		}
	}
}

func TestWithRoomOnlyFirstRequestsMiss(t *testing.T) {
	zipf := synthetic(t, smallRecipe, "zipf")
	want := 100 * percent(len(zipf.requests)-zipf.distinct) / percent(len(zipf.requests))
	for _, c := range contenders {
		got, err := c.hitRatio(zipf.requests, room{c.round(room{8 * mebibyte, 300}), 300})
		if err != nil || got != want {
			t.Errorf("%s hit %v%%, want %v%%: %v", c.name, got, want, err)
		}
	}
}

// A store that fell silent at its least size, or ignored its limit, would make a false curve.
func TestLeastStoresTakeLargestValuesAndEvict(t *testing.T) {
	var requests []key
	const keys = 1500
	for i := range key(2 * keys) {
		requests = append(requests, i%keys, i%keys)
	}
	for _, c := range contenders {
		got, err := c.hitRatio(requests, room{c.round(room{1, largestValue}), largestValue})
		if err != nil || got == 0 || got >= 75 {
			t.Errorf("%s hit %v%%, and with room for all it would hit 75%%: %v", c.name, got, err)
		}
	}
}

// A confusedStore keeps every value under one key.
type confusedStore struct{ store }

func (s confusedStore) get(_ key, scratch []byte) ([]byte, bool) { return s.store.get(0, scratch) }
func (s confusedStore) set(_ key, value []byte) error            { return s.store.set(0, value) }

func TestWrongValueIsNoHit(t *testing.T) {
	s, err := openLRU(roomFor(1, 8))
	if err != nil {
		t.Fatal(err)
	}
	if _, err := hitRatio(confusedStore{s}, []key{1, 1, 2}, 8); err == nil || !strings.Contains(err.Error(), "request 3, for key 2") {
		t.Errorf("got %v", err)
	}
}

// On a loop, an LRU hits nothing until it has room for every key.
func TestPeersGetHeapkitsEntries(t *testing.T) {
	loop := synthetic(t, smallRecipe, "loop")
	got, err := compareEntries(loop, 300)
	if err != nil {
		t.Fatal(err)
	}
	own, lru := got.curves[0].points, got.curves[2].points
	if len(own) < 3 || own[len(own)-1].size < 500 || own[len(own)-1].size > 700 {
		t.Fatalf("heapkit's runs are %v, and the last should hold about 600 entries", own)
	}
	for i, p := range own {
		if lru[i] != (point{p.size, 0}) || float64(p.hits) > 100*p.size/float64(loop.distinct) {
			t.Errorf("heapkit's run is %v and the LRU's is %v", p, lru[i])
		}
	}
}
