package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
)

// A recipe is the size and the seed of the synthetic traces.
type recipe struct {
	keys, requests int
	seed           uint64
}

// mostKeys keeps every synthetic key within 32 bits.
const mostKeys = 1 << 30

// A pattern is a kind of synthetic trace. start returns a function from a request's index to
// its key, which must be called in order.
type pattern struct {
	name  string
	start func(recipe) func(i int) key
}

var patterns = []pattern{{"zipf", recipe.zipf}, {"loop", recipe.loop}, {"scans", recipe.scans}, {"shift", recipe.shift}}

func patternNamed(name string) (pattern, error) {
	i := slices.IndexFunc(patterns, func(p pattern) bool { return p.name == name })
	if i < 0 {
		return pattern{}, fmt.Errorf("%q is not one of the synthetic traces: %s", name, patternNames())
	}
	return patterns[i], nil
}

func patternNames() string {
	var names []string
	for _, p := range patterns {
		names = append(names, p.name)
	}
	return strings.Join(names, ",")
}

func (r recipe) make(p pattern) trace {
	next, requests := p.start(r), make([]key, r.requests)
	for i := range requests {
		requests[i] = next(i)
	}
	return newTrace(p.name, requests)
}

// skew is under 1, as it is in most measured traces. rand.Zipf takes only exponents over 1.
const skew = 0.9

// zipf asks for key k in proportion to (k+1)^-skew.
func (r recipe) zipf() func(int) key {
	cumulative, total := make([]float64, r.keys), 0.0
	for k := range cumulative {
		total += math.Pow(float64(k+1), -skew)
		cumulative[k] = total
	}
	random := rand.New(rand.NewPCG(r.seed, 0))
	return func(int) key {
		k, _ := slices.BinarySearch(cumulative, total*random.Float64())
		return key(k)
	}
}

// loop asks for every key in turn, again and again.
func (r recipe) loop() func(int) key {
	return func(i int) key { return key(i % r.keys) }
}

// phases is how many scans, or changes of popularity, divide a trace.
const phases = 5

func (r recipe) phaseLength() int { return (r.requests + phases - 1) / phases }

// scans is zipf, but the middle of each phase is a scan of keys that are never asked for again.
// A scan is a fifth of the phase, or of the number of keys if that is less.
func (r recipe) scans() func(int) key {
	popular, fresh := r.zipf(), key(r.keys)
	start, length := r.phaseLength()/2, min(r.phaseLength(), r.keys)/5
	return func(i int) key {
		if at := i % r.phaseLength(); at < start || at >= start+length {
			return popular(i)
		}
		fresh++
		return fresh - 1
	}
}

// shift is zipf, but each phase begins its ranking at another key.
func (r recipe) shift() func(int) key {
	rank := r.zipf()
	return func(i int) key {
		first := i / r.phaseLength() * r.keys / phases
		return key((first + int(rank(i))) % r.keys)
	}
}
