package main

import (
	"errors"
	"fmt"

	"github.com/heapkit/heapkit/layout"
)

// A store is a cache of bytes, for one goroutine.
type store interface {
	// get returns a key's value, which may lie in scratch.
	get(k key, scratch []byte) (value []byte, found bool)
	// set offers the store a copy of a value.
	set(k key, value []byte) error
	close() error
}

// A percent is a hit ratio, a difference of two, or a share of a trace's keys or data.
type percent float64

// A replay makes requests of a store and counts the hits.
type replay struct {
	store          store
	value, scratch []byte
	hits, requests int
}

func newReplay(s store, value layout.Size) *replay {
	return &replay{store: s, value: make([]byte, value), scratch: make([]byte, value)}
}

// request gets a key, and sets it after a miss. A value begins with its key, so that a store
// cannot score with the wrong one.
func (r *replay) request(k key) error {
	r.requests++
	value, found := r.store.get(k, r.scratch[:0])
	if !found {
		name := k.bytes()
		copy(r.value, name[:])
		return r.store.set(k, r.value)
	}
	if len(value) != len(r.value) || keyAt(value) != k {
		return fmt.Errorf("request %d, for key %d, got a value that was not stored there", r.requests, k)
	}
	r.hits++
	return nil
}

func (r *replay) hitRatio() percent { return 100 * percent(r.hits) / percent(r.requests) }

// hitRatio replays the requests against a store, and closes it.
func hitRatio(s store, requests []key, value layout.Size) (_ percent, err error) {
	defer func() { err = errors.Join(err, s.close()) }()
	r := newReplay(s, value)
	for _, k := range requests {
		if err := r.request(k); err != nil {
			return 0, err
		}
	}
	return r.hitRatio(), nil
}
