package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

const (
	readsInTen  = 7
	garbageSize = 512
)

// A client is one of the goroutines that make requests. The clients share the store
// and its locks, but each has keys of its own, so it knows what every read must give.
type client struct {
	index, of int // which of how many it is
	store     store
	random    *rand.Rand
	source    rand.PCG

	record  record
	reply   reply
	garbage []byte

	reads, misses int
}

func newClient(index, of int, s store) *client {
	c := &client{index: index, of: of, store: s}
	c.source.Seed(uint64(index), 0)
	c.random = rand.New(&c.source)
	return c
}

// key returns the client's nth key.
func (c *client) key(n int) key { return key(n*c.of + c.index) }

func (c *client) put(s spec) error {
	c.record.set(s)
	if err := c.store.put(s.key, &c.record); err != nil {
		return fmt.Errorf("writing record %d: %w", s.key, err)
	}
	return nil
}

var errWrong = errors.New("not what was written")

// get copies a record out and checks it. After a miss it stores the record again, as
// a service would.
func (c *client) get(s spec) error {
	c.reads++
	switch err := c.store.get(s.key, &c.reply); {
	case errors.Is(err, errMiss):
		c.misses++
		return c.put(s)
	case err != nil:
		return fmt.Errorf("reading record %d: %w", s.key, err)
	}
	if c.record.set(s); !c.record.equal(&c.reply) {
		return fmt.Errorf("version %d of record %d is %w", s.version, s.key, errWrong)
	}
	return nil
}

func (c *client) request(m mix) error {
	c.garbage = make([]byte, garbageSize)
	if c.random.IntN(10) < readsInTen {
		return m.read()
	}
	return m.replace()
}

// flatOut makes requests without waiting, and returns how many.
func (c *client) flatOut(m mix, start time.Time, window time.Duration) (requests int, err error) {
	const batch = 64 // requests for each reading of the clock
	for over := m.begin(window); !over(time.Since(start)); requests += batch {
		for range batch {
			if err := c.request(m); err != nil {
				return requests, err
			}
		}
	}
	return requests, nil
}

// paced makes the client's share of rate requests a second. The times at which they
// are due are fixed in advance, so a stall counts against every request that it delays.
func (c *client) paced(m mix, start time.Time, window time.Duration, rate int) (*histogram, error) {
	latencies := new(histogram)
	interval := float64(time.Second) / float64(rate)
	over := m.begin(window)
	var now time.Duration
	for n := c.index; ; n += c.of {
		due := time.Duration(float64(n) * interval)
		if over(due) {
			return latencies, nil
		}
		if now < due {
			waitUntil(start, due)
		}
		if err := c.request(m); err != nil {
			return latencies, err
		}
		now = time.Since(start)
		latencies.add(now - due)
	}
}

// waitUntil returns once due has passed since start.
//
// Spinning would take a core from the collectors, and time.Sleep can be a millisecond
// late, so it sleeps in the kernel, which is late by some tens of microseconds. A
// goroutine keeps its processor during so short a system call, so it first yields to
// any other that is ready to run.
func waitUntil(start time.Time, due time.Duration) {
	runtime.Gosched()
	for left := due - time.Since(start); left > 0; left = due - time.Since(start) {
		timeout := unix.NsecToTimeval(left.Nanoseconds())
		_, _ = unix.Select(0, nil, nil, nil, &timeout) // If a signal ends it early, the loop sleeps again.
	}
}
