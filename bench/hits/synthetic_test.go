package main

import (
	"math"
	"slices"
	"testing"
)

var smallRecipe = recipe{keys: 1000, requests: 20_000, seed: 1}

func synthetic(t *testing.T, r recipe, name string) trace {
	t.Helper()
	p, err := patternNamed(name)
	if err != nil {
		t.Fatal(err)
	}
	return r.make(p)
}

func counts(requests []key) map[key]int {
	all := map[key]int{}
	for _, k := range requests {
		all[k]++
	}
	return all
}

func TestSeedDecidesTheTrace(t *testing.T) {
	other := smallRecipe
	other.seed++
	for _, name := range []string{"zipf", "scans", "shift"} {
		first := synthetic(t, smallRecipe, name).requests
		if !slices.Equal(first, synthetic(t, smallRecipe, name).requests) || slices.Equal(first, synthetic(t, other, name).requests) {
			t.Errorf("%s does not follow its seed", name)
		}
	}
}

func TestZipfHasItsSkew(t *testing.T) {
	n := counts(synthetic(t, smallRecipe, "zipf").requests)
	if got := math.Log10(float64(n[0]) / float64(n[9])); math.Abs(got-skew) > 0.1 {
		t.Errorf("the first and tenth keys give an exponent of %.2f", got)
	}
}

func TestLoop(t *testing.T) {
	if got := synthetic(t, recipe{keys: 3, requests: 7}, "loop").requests; !slices.Equal(got, []key{0, 1, 2, 0, 1, 2, 0}) {
		t.Errorf("got %v", got)
	}
}

func TestScannedKeysComeOnce(t *testing.T) {
	scanned := 0
	for k, n := range counts(synthetic(t, smallRecipe, "scans").requests) {
		if int(k) >= smallRecipe.keys {
			scanned++
			if n != 1 {
				t.Fatalf("key %d comes %d times", k, n)
			}
		}
	}
	if scanned != 5*200 {
		t.Errorf("%d keys were scanned, want five scans of 200", scanned)
	}
}

func TestShiftMovesTheFavourite(t *testing.T) {
	favourite := key(0)
	for phase := range slices.Chunk(synthetic(t, smallRecipe, "shift").requests, smallRecipe.phaseLength()) {
		n := counts(phase)
		for k := range n {
			if n[k] > n[favourite] {
				t.Fatalf("key %d is more popular than %d", k, favourite)
			}
		}
		favourite += 200
	}
}
