package cache_test

// The model test runs rounds of many goroutines on one cache, each round from the file that the one
// before has saved. A round ends with a Close while they are still busy, or in a process that is killed.
//
// Each key has one writer, who numbers its values, and any goroutine may read it. So a hit must be no
// older than the last write that had ended when the read began, and no newer than the last that had
// begun when it ended. For the writer itself those are one and the same.

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/heapkit/heapkit/cache"
	"github.com/heapkit/heapkit/internal/testkit"
	"github.com/heapkit/heapkit/layout"
)

var (
	modelSeed   = flag.Uint64("seed", 1, "of the model test")
	modelRounds = flag.Int("rounds", 8, "of the model test")
)

const (
	modelKeys       = 3000
	modelGoroutines = 50
	modelSteps      = 40_000 // in a round
)

// modelValue can be checked on its own, since its text follows from its other fields.
type modelValue struct {
	Key, Version int
	Text         string
}

var letters = strings.Repeat("abcdefghijklmnopqrstuvwxyz", 10_000)

func valueOf(key, version int) modelValue {
	random := rand.New(rand.NewPCG(uint64(key), uint64(version)))
	size := random.IntN(4) * 100
	switch n := random.IntN(1000); {
	case n < 2:
		size = random.IntN(150_000)
	case n < 300:
		size = random.IntN(2000)
	}
	return modelValue{key, version, letters[random.IntN(26):][:size]}
}

// write is one that has ended.
type write struct {
	version  int
	deadline time.Time // by when the value has expired. A deletion's is in the past.
}

type modelKey struct {
	begun atomic.Int64
	ended atomic.Pointer[write]
}

type model struct {
	t     *testing.T
	path  string
	clock fakeClock
	keys  [modelKeys]modelKey
	cache *cache.Cache[int, modelValue]

	steps, hits, saves atomic.Int64
	saving             sync.Mutex
	onSave             func()
}

var farOff = epoch.Add(1000 * time.Hour)

func (m *model) options(random *rand.Rand) cache.Options[int, modelValue] {
	listener := func(key int, value modelValue, _ cache.Cause) { m.checkWhole(key, value) }
	opts := cache.Options[int, modelValue]{MaxSize: 256 << 10 << random.IntN(4), Now: m.clock.now, OnRemoval: listener}
	return opts.Sharded(layout.Size(1 + 3*random.IntN(2)))
}

func (m *model) checkWhole(key int, got modelValue) {
	if got != valueOf(key, got.Version) {
		m.t.Errorf("key %d has a value that was never stored: %.60v", key, got)
	}
}

// observation is what was known when a read began.
type observation struct {
	last *write
	now  time.Time
}

func (m *model) observe(key int) observation {
	return observation{m.keys[key].ended.Load(), m.clock.now()}
}

func (m *model) checkHit(key int, before observation, got modelValue) {
	m.hits.Add(1)
	m.checkWhole(key, got)
	switch begun := int(m.keys[key].begun.Load()); {
	case got.Version < before.last.version || got.Version > begun:
		m.t.Errorf("key %d has version %d, and should have one from %d to %d", key, got.Version, before.last.version, begun)
	case got.Version == before.last.version && !before.last.deadline.After(before.now):
		m.t.Errorf("key %d has version %d, which was gone by %v, at %v", key, got.Version, before.last.deadline, before.now)
	}
}

// checkAll checks the entries of the cache that from returns.
func (m *model) checkAll(from func() *cache.Cache[int, modelValue]) {
	var before [modelKeys]observation
	for key := range before {
		before[key] = m.observe(key)
	}
	if c := from(); c != nil {
		for key, value := range c.All() {
			m.checkHit(key, before[key], value)
		}
	}
}

// write has f store the key's next value, and say for how long.
func (m *model) write(key int, f func(modelValue) (time.Duration, error)) {
	version := int(m.keys[key].begun.Add(1))
	ttl, err := f(valueOf(key, version))
	deadline := m.clock.now().Add(min(ttl, 1000*time.Hour))
	if errors.Is(err, cache.ErrClosed) {
		return
	} else if err != nil {
		m.t.Error(err)
	}
	m.keys[key].ended.Store(&write{version, deadline})
}

func (m *model) step(random *rand.Rand, own int) {
	c, anyKey := m.cache, random.IntN(1+random.IntN(modelKeys))
	key := anyKey/modelGoroutines*modelGoroutines + own
	switch n := random.IntN(10_000); {
	case n < 5000:
		before := m.observe(anyKey)
		if got, found := c.Get(anyKey); found {
			m.checkHit(anyKey, before, got)
		}
	case n < 7000:
		m.write(key, func(v modelValue) (time.Duration, error) { return cache.Forever, c.Set(key, v) })
	case n < 8500:
		ttl := time.Duration(random.IntN(1000)) * time.Millisecond
		m.write(key, func(v modelValue) (time.Duration, error) { return ttl, c.SetWithTTL(key, v, ttl) })
	case n < 8800:
		m.write(key, func(modelValue) (time.Duration, error) { c.Delete(key); return 0, m.closedError() })
	case n < 9200:
		m.update(key)
	case n < 9600:
		m.load(key)
	case n < 9980:
		m.clock.advance(time.Duration(random.IntN(10)) * time.Millisecond)
	case n < 9992:
		c.CleanUp()
	case n < 9995:
		m.checkAll(func() *cache.Cache[int, modelValue] { return c })
	case n < 9997:
		if err := c.Verify(); err != nil {
			m.t.Error(err)
		}
	default:
		m.save(random)
	}
}

// closedError tells whether a Delete may have come too late, which it does not say itself.
func (m *model) closedError() error { return m.cache.SetWithTTL(-1, modelValue{}, 0) }

func (m *model) update(key int) {
	before := m.observe(key)
	m.write(key, func(v modelValue) (ttl time.Duration, err error) {
		ttl = cache.Forever
		_, err = m.cache.Update(key, func(old modelValue, found bool) (modelValue, cache.Op) {
			if found {
				m.checkHit(key, before, old)
				ttl = before.last.deadline.Sub(m.clock.now())
			}
			return v, cache.Write
		})
		return ttl, err
	})
}

func (m *model) load(key int) {
	before, loaded := m.observe(key), false
	got, err := m.cache.Load(m.t.Context(), key, func(context.Context, int) (modelValue, error) {
		loaded = true
		return valueOf(key, int(m.keys[key].begun.Add(1))), nil
	})
	switch {
	case err != nil:
	case !loaded:
		m.checkHit(key, before, got)
	case m.closedError() == nil:
		m.keys[key].ended.Store(&write{got.Version, farOff})
	}
}

// save checks that the file has only values that the cache had while it was written.
func (m *model) save(random *rand.Rand) {
	m.saving.Lock()
	defer m.saving.Unlock()
	var saved *cache.Cache[int, modelValue]
	m.checkAll(func() *cache.Cache[int, modelValue] {
		err := m.cache.Save(m.path)
		if err == nil {
			m.saves.Add(1)
			m.onSave()
			saved, err = cache.Open(m.path, m.options(random))
		}
		if err != nil && !errors.Is(err, cache.ErrClosed) {
			m.t.Error(err)
		}
		return saved
	})
	if saved != nil {
		if err := errors.Join(saved.Verify(), saved.Close()); err != nil {
			m.t.Error(err)
		}
	}
}

// round opens the file, whose entries it takes as the latest writes, and runs so many steps.
func (m *model) round(seed uint64, steps int64) {
	var err error
	m.cache, err = cache.Open(m.path, m.options(rand.New(rand.NewPCG(seed, 0))))
	check(m.t, err)
	for key := range m.keys {
		m.keys[key].ended.Store(&write{version: int(m.keys[key].begun.Load())})
	}
	for key, value := range m.cache.All() {
		m.checkWhole(key, value)
		m.keys[key].begun.Store(int64(value.Version))
		m.keys[key].ended.Store(&write{value.Version, farOff})
	}
	m.steps.Store(0)
	var group sync.WaitGroup
	for own := range modelGoroutines {
		group.Go(func() {
			random := rand.New(rand.NewPCG(seed, uint64(1+own)))
			for n := m.steps.Add(1); n < steps+1000 && !m.t.Failed(); n = m.steps.Add(1) {
				if n != steps {
					m.step(random, own)
				} else if err := errors.Join(m.cache.Verify(), m.cache.Close()); err != nil {
					m.t.Error(err)
				}
			}
		})
	}
	group.Wait()
}

const victimVariable = "HEAPKIT_CACHE_VICTIM"

// killedRound runs a round in another process, and kills it some way into a save or between two.
func (m *model) killedRound(seed uint64) {
	victim := exec.Command(os.Args[0], "-test.run=^TestModel$", fmt.Sprint("-seed=", seed))
	victim.Env = append(os.Environ(), victimVariable+"="+m.path)
	out, err := victim.StdoutPipe()
	check(m.t, err)
	if err := victim.Start(); err != nil {
		m.t.Log("cannot start a process:", err) // as under an emulator
		return
	}
	lines := bufio.NewScanner(out)
	for range 2 {
		if !lines.Scan() || lines.Text() != "saved" {
			m.t.Errorf("the process said %q", lines.Text())
		}
	}
	time.Sleep(time.Duration(rand.New(rand.NewPCG(seed, 0)).IntN(10_000)) * time.Microsecond)
	check(m.t, victim.Process.Kill())
	if err := victim.Wait(); !testkit.WasKilled(victim.ProcessState) {
		m.t.Errorf("the process ended with %v", err)
	}
}

func TestModel(t *testing.T) {
	m := &model{t: t, path: os.Getenv(victimVariable), onSave: func() {}}
	if m.path != "" {
		m.onSave = func() { fmt.Println("saved") }
		m.round(*modelSeed, 1000*modelSteps)
		return
	}
	m.path = filepath.Join(t.TempDir(), "model.heap")
	for round := range uint64(*modelRounds) {
		if seed := *modelSeed<<20 + round; round%4 == 2 {
			m.killedRound(seed)
		} else {
			m.round(seed, modelSteps)
		}
	}
	if m.hits.Load() < modelSteps || m.saves.Load() == 0 {
		t.Errorf("it checked only %d hits and %d saves", m.hits.Load(), m.saves.Load())
	}
}

// Runs of the smallest entries, whose table takes a third of the room, alternate with the largest.
func TestExtremesOfSize(t *testing.T) {
	for seed := range uint64(3 * *modelRounds) {
		var clock fakeClock
		random := rand.New(rand.NewPCG(*modelSeed, seed))
		opts := cache.Options[uint16, string]{MaxSize: layout.Size(8<<10 + random.IntN(1<<random.IntN(17))), Now: clock.now}
		largest := int(opts.MaxSize)/10*9 - 48
		if seed%8 == 0 {
			opts.MaxSize = layout.Size(1<<19 + random.IntN(1<<18))
			opts, largest = opts.Sharded(2), int(opts.MaxSize)*85/100
		}
		c, text := newCache(t, opts), strings.Repeat("x", largest)
		for range 12 {
			count, size := random.IntN(int(opts.MaxSize)/30), random.IntN(1<<random.IntN(8))
			if random.IntN(2) == 0 {
				count, size = 1+random.IntN(4), largest-random.IntN(2)*random.IntN(largest)
			}
			ttl := []time.Duration{time.Second, cache.Forever}[random.IntN(2)]
			for range count {
				key := uint16(random.Uint32())
				check(t, c.SetWithTTL(key, text[:size], ttl))
				wantValue(t, c, key, text[:size])
			}
			if random.IntN(4) == 0 {
				clock.advance(time.Second)
				c.CleanUp()
			}
			check(t, c.Verify())
		}
	}
}
