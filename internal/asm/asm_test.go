package asm

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
	"unsafe"
)

// canary is how many untouched bytes or words a test expects on each side.
const canary = 64

func noise(rng *rand.Rand, n int) []uint64 {
	words := make([]uint64, n)
	for i := range words {
		words[i] = rng.Uint64()
	}
	return words
}

func TestCopyEqualsReference(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	src, blank := noise(rng, 400), noise(rng, 400+2*canary)
	for n := range 300 {
		for shift := range 16 {
			from, to := shift%4, canary+shift/4
			got, ref, want := slices.Clone(blank), slices.Clone(blank), slices.Clone(blank)
			Copy(unsafe.Pointer(&got[to]), unsafe.Pointer(&src[from]), uintptr(8*n))
			copyGo(unsafe.Pointer(&ref[to]), unsafe.Pointer(&src[from]), uintptr(8*n))
			copy(want[to:], src[from:from+n])
			if !slices.Equal(got, want) || !slices.Equal(ref, want) {
				t.Fatalf("%d words from word %d to word %d", n, from, to)
			}
		}
	}
}

// liveBits returns blocks of alternating live and dead runs of up to the given lengths.
func liveBits(rng *rand.Rand, blocks, liveRun, deadRun int) []uint64 {
	live := make([]uint64, blocks)
	for i := 0; i < 64*blocks; i += rng.IntN(deadRun + 1) {
		for end := min(i+1+rng.IntN(liveRun), 64*blocks); i < end; i++ {
			live[i/64] |= 1 << (i % 64)
		}
	}
	return live
}

func TestSlideEqualsReference(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	runs := []int{1, 3, 20, 500}
	for round := range 3000 {
		blocks := 3 + rng.IntN(20)
		if round%500 == 0 {
			blocks = 3 * maxRun / 512
		}
		live := liveBits(rng, blocks, runs[rng.IntN(4)], runs[rng.IntN(4)]-1)
		from := canary + rng.IntN(min(400, 64*blocks-2*canary))
		to := from + rng.IntN(64*blocks-canary-from+1)
		dest := max(canary, from-rng.IntN(runs[rng.IntN(4)]))

		want := noise(rng, 64*blocks)
		got, ref := slices.Clone(want), slices.Clone(want)
		for i, next := from, dest; i < to; i++ {
			if live[i/64]>>(i%64)&1 != 0 {
				want[next] = want[i]
				next++
			}
		}
		Slide(unsafe.Pointer(&got[0]), live, uint64(from), uint64(to), uint64(dest))
		slideGo(unsafe.Pointer(&ref[0]), live, uint64(from), uint64(to), uint64(dest))
		if !slices.Equal(got, want) || !slices.Equal(ref, want) {
			t.Fatalf("round %d: words %d to %d, slid to %d", round, from, to, dest)
		}
	}
}

func cardCounts() []int {
	counts := []int{maxRun - 1, maxRun, maxRun + 1, 2*maxRun + 200}
	for n := range 300 {
		counts = append(counts, n)
	}
	return counts
}

func TestDirtyCardsEqualsReference(t *testing.T) {
	for _, n := range cardCounts() {
		for _, at := range []int{canary, canary + 1, canary + 31} {
			want := slices.Concat(make([]byte, at), bytes.Repeat([]byte{Dirty}, n), make([]byte, canary))
			for _, dirty := range []func([]byte){DirtyCards, dirtyGo} {
				got := make([]byte, len(want))
				if dirty(got[at : at+n]); !bytes.Equal(got, want) {
					t.Fatalf("%d cards from card %d", n, at)
				}
			}
		}
	}
}

func TestFindDirtyEqualsReference(t *testing.T) {
	for _, n := range cardCounts() {
		at := canary + n%32
		table := bytes.Repeat([]byte{Dirty}, at+n+canary)
		cards := table[at : at+n]
		clear(cards)
		for want := n; want >= 0; want -= 1 + (n-want)/300*4099 {
			if want < n {
				cards[want] = byte(1 + want%255)
			}
			if got, ref := FindDirty(cards), findDirtyGo(cards); got != want || ref != want {
				t.Fatalf("%d cards: kernel found %d and reference %d, want %d", n, got, ref, want)
			}
		}
	}
}

func TestPrefetchChangesNothing(t *testing.T) {
	words := noise(rand.New(rand.NewPCG(3, 3)), 8)
	before := slices.Clone(words)
	Prefetch(unsafe.Pointer(&words[0]), words, 64) // addresses far outside the slice must not fault
	Prefetch(unsafe.Pointer(&words[0]), nil, 8)
	if !slices.Equal(words, before) {
		t.Fatal("the words changed")
	}
}

func TestGoroutinesDiffer(t *testing.T) {
	for _, identify := range []func() GoroutineID{Goroutine, goroutineGo} {
		mine, other := identify(), make(chan GoroutineID)
		go func() { other <- identify() }()
		if theirs := <-other; mine == 0 || mine%2 != 0 || mine == theirs || mine != identify() {
			t.Errorf("this goroutine is %#x and then %#x, another is %#x", mine, identify(), theirs)
		}
	}
}
