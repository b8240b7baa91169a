package main

import (
	"encoding/json"
	"errors"
	"io"
	"os"
	"runtime"
	"runtime/pprof"
	"sync"
	"syscall"
	"time"

	"github.com/heapkit/heapkit/layout"
)

// jobVariable names the environment variable that makes this program do one run.
// It holds a job, as JSON.
const jobVariable = "HEAPKIT_SERVICE_JOB"

// A job is one run of one store.
type job struct {
	settings
	Store string
}

// A result is what a run measured. The figures of a stage that was skipped are zero.
type result struct {
	PerSecond      float64
	P99, P999, Max time.Duration
	// Curve holds the latency at each of chartPercentiles.
	Curve         []time.Duration
	Reads, Misses int
	// Resident is the peak, before the checks that end a run of heapkit.
	Resident layout.Size
	Heap     heapResult
}

// A stage is a part of a run.
type stage int

const (
	filling stage = iota
	throughput
	latency
	checking
)

func (s stage) String() string { return [...]string{"filling", "throughput", "latency", "checking"}[s] }

// serveJob does the run that encoded describes, and writes its result as JSON.
func serveJob(out io.Writer, encoded string) error {
	var j job
	if err := json.Unmarshal([]byte(encoded), &j); err != nil {
		return err
	}
	r, err := j.run()
	if err != nil {
		return err
	}
	return json.NewEncoder(out).Encode(r)
}

func (j job) run() (result, error) {
	if j.Largest > usualLargest {
		text = textFor(j.Largest)
	}
	chosen, err := choose(j.Store, j.Mix)
	if err != nil {
		return result{}, err
	}
	s, err := chosen[0].open(j.settings)
	if err != nil {
		return result{}, err
	}
	owner, ok := s.(interface{ managed() *managedHeap })
	if !ok {
		return j.drive(s, func(stage) {})
	}
	h := owner.managed()
	defer h.heap.Close()
	if j.Pauses {
		defer h.pauses.print(os.Stderr, time.Now())
	}
	r, err := j.drive(s, h.pauses.enter)
	if err == nil {
		r.Heap, err = h.finish()
	}
	return r, err
}

// drive takes a store through the stages, and calls enter at the start of each.
func (j job) drive(s store, enter func(stage)) (r result, err error) {
	if j.CPUProfile != "" {
		file, err := os.Create(j.CPUProfile + "-" + j.Store + ".pprof")
		if err != nil {
			return r, err
		}
		defer file.Close()
		if err := pprof.StartCPUProfile(file); err != nil {
			return r, err
		}
		defer pprof.StopCPUProfile()
	}
	t := newTeam(j.settings, s)
	enter(filling)
	if err := t.each(func(_ *client, m mix) error { return m.fill() }); err != nil {
		return r, err
	}
	if j.Throughput > 0 {
		enter(throughput)
		if err := t.measureThroughput(&r, j.Throughput); err != nil {
			return r, err
		}
	}
	if j.Latency > 0 {
		enter(latency)
		if err := t.measureLatency(&r, j.Latency, j.Rate); err != nil {
			return r, err
		}
	}
	for _, c := range t.clients {
		r.Reads, r.Misses = r.Reads+c.reads, r.Misses+c.misses
	}
	r.Resident, err = peakResident()
	return r, err
}

// A team is all the clients, each with its mix.
type team struct {
	clients []*client
	mixes   []mix
}

func newTeam(settings settings, s store) *team {
	t := new(team)
	for i := range settings.Goroutines {
		c := newClient(i, settings.Goroutines, s)
		t.clients, t.mixes = append(t.clients, c), append(t.mixes, newMix(settings, c))
	}
	return t
}

// each calls f for every client at once, and waits for them all.
func (t *team) each(f func(*client, mix) error) error {
	errs := make([]error, len(t.clients))
	var group sync.WaitGroup
	for i := range t.clients {
		group.Go(func() { errs[i] = f(t.clients[i], t.mixes[i]) })
	}
	group.Wait()
	return errors.Join(errs...)
}

func (t *team) measureThroughput(r *result, window time.Duration) error {
	requests := make([]int, len(t.clients))
	start := time.Now()
	err := t.each(func(c *client, m mix) (err error) {
		requests[c.index], err = c.flatOut(m, start, window)
		return err
	})
	seconds := time.Since(start).Seconds()
	for _, n := range requests {
		r.PerSecond += float64(n) / seconds
	}
	return err
}

func (t *team) measureLatency(r *result, window time.Duration, rate int) error {
	start := time.Now()
	var mu sync.Mutex
	var all histogram
	err := t.each(func(c *client, m mix) error {
		latencies, err := c.paced(m, start, window, rate)
		mu.Lock()
		defer mu.Unlock()
		all.merge(latencies)
		return err
	})
	r.P99, r.P999, r.Max = all.at(p99), all.at(p999), all.longest
	for _, p := range chartPercentiles() {
		r.Curve = append(r.Curve, all.at(p))
	}
	return err
}

func peakResident() (layout.Size, error) {
	var usage syscall.Rusage
	err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	if runtime.GOOS != "darwin" {
		usage.Maxrss <<= 10
	}
	return layout.Size(usage.Maxrss), err
}
