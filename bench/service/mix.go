package main

import (
	"math"
	"time"

	"github.com/heapkit/heapkit/layout"
)

type mixName string

const (
	steadyMix   mixName = "steady"
	driftingMix mixName = "drifting"
)

// A mix chooses the records that one client reads and writes.
type mix interface {
	fill() error
	// begin starts a stage, and returns the test of whether that is over.
	begin(window time.Duration) (over func(elapsed time.Duration) bool)
	read() error
	replace() error
}

func newMix(s settings, c *client) mix {
	if s.Mix == driftingMix {
		target := s.limit() * layout.Size(s.Full) / 100
		return &drifting{client: c, heap: c.store.(*heapStore), target: target, largest: layout.Size(s.Largest), length: s.Turnover * float64(target) / float64(c.of)}
	}
	share := (s.Records + c.of - 1 - c.index) / c.of
	return &steady{client: c, versions: make([]version, share)}
}

// steady has a fixed set of keys, and values of one size.
type steady struct {
	client   *client
	versions []version
}

func (s *steady) spec(n int) spec { return spec{s.client.key(n), s.versions[n], steadyValue} }

func (s *steady) pick() int { return s.client.random.IntN(len(s.versions)) }

func (s *steady) fill() error {
	for n := range s.versions {
		if err := s.client.put(s.spec(n)); err != nil {
			return err
		}
	}
	return nil
}

func (s *steady) begin(window time.Duration) func(time.Duration) bool {
	return func(elapsed time.Duration) bool { return elapsed >= window }
}

func (s *steady) read() error { return s.client.get(s.spec(s.pick())) }

func (s *steady) replace() error {
	n := s.pick()
	s.versions[n]++
	return s.client.put(s.spec(n))
}

// drifting holds the live bytes steady while the size of new values changes. A stage
// is one drift, from the smallest values to the largest and back. It advances with
// the bytes written, so a slow store does as much work as a fast one.
type drifting struct {
	client *client
	heap   *heapStore
	// target is what the maps' tables and all clients' records should take.
	target layout.Size
	// length is the number of bytes that this client writes in one drift.
	length  float64
	largest layout.Size // value

	live          []spec
	size, written layout.Size // of the live records, and of those written in this drift
	evicted       []spec      // whose keys are used again before any new one
}

// valueSize returns the size of the next value. Each doubling takes an equal part of the drift.
func (d *drifting) valueSize() int32 {
	progress := min(float64(d.written)/d.length, 1)
	height := 1 - math.Abs(2*progress-1)
	return int32(smallestValue * math.Pow(float64(d.largest)/smallestValue, height))
}

// room returns how far the client's records are below their share of the target.
func (d *drifting) room() layout.Size {
	return (d.target-layout.Size(d.heap.tablesSize.Load()))/layout.Size(d.client.of) - d.size
}

func (d *drifting) pick() *spec { return &d.live[d.client.random.IntN(len(d.live))] }

func (d *drifting) fill() error {
	if err := d.insert(smallestValue); err != nil {
		return err
	}
	return d.balance(smallestValue)
}

func (d *drifting) begin(time.Duration) func(time.Duration) bool {
	d.written = 0
	return func(time.Duration) bool { return float64(d.written) >= d.length }
}

func (d *drifting) read() error { return d.client.get(*d.pick()) }

func (d *drifting) replace() error {
	s, valueSize := d.pick(), d.valueSize()
	d.size -= d.heap.sizeOf(*s)
	s.version, s.valueSize = s.version+1, valueSize
	if err := d.write(*s); err != nil {
		return err
	}
	return d.balance(valueSize)
}

// balance evicts or inserts records until the client is close to its share. It leaves
// a margin of one largest value, so that records of one size are seldom evicted only
// to be inserted again.
func (d *drifting) balance(valueSize int32) (err error) {
	for err == nil && d.room() < 0 && len(d.live) > 1 {
		err = d.evict()
	}
	for err == nil && d.room() > d.largest {
		err = d.insert(valueSize)
	}
	return err
}

func (d *drifting) insert(valueSize int32) error {
	s := spec{key: d.client.key(len(d.live))}
	if last := len(d.evicted) - 1; last >= 0 {
		s, d.evicted = d.evicted[last], d.evicted[:last]
	}
	s.version, s.valueSize = s.version+1, valueSize
	d.live = append(d.live, s)
	return d.write(s)
}

func (d *drifting) evict() error {
	s, last := d.pick(), len(d.live)-1
	evicted := *s
	*s, d.live = d.live[last], d.live[:last]
	d.evicted = append(d.evicted, evicted)
	d.size -= d.heap.sizeOf(evicted)
	return d.heap.remove(evicted.key)
}

func (d *drifting) write(s spec) error {
	size := d.heap.sizeOf(s)
	d.size += size
	d.written += size
	return d.client.put(s)
}
