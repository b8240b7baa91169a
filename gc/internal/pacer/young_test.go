package pacer

import (
	"testing"
	"time"

	"github.com/heapkit/heapkit/layout"
)

const plenty = 1 << 30

func edenOf(y *Young) layout.Size { return y.EdenSize(plenty, false, unlimited) }

func newYoung() *Young {
	return NewYoung(YoungConfig{SurvivorRatio: 8, TargetSurvivorRatio: 50, MaxTenure: 15}, 4*plenty, Target(10*time.Millisecond))
}

// fillEden has a mutator use whole chunks, and idle others take one each, until a minor
// collection is due. The given percentage of what was used survives. It returns how much that was.
func fillEden(y *Young, idle int, percent layout.Size) (used layout.Size) {
	chunk := y.ChunkSize(edenOf(y))
	for range idle {
		y.Took(chunk)
		y.Returned(chunk)
	}
	for !y.Due(edenOf(y), 0) {
		y.Took(chunk)
		used += chunk
	}
	m := Minor{Eden: edenOf(y), Old: plenty, Mutators: 1 + idle, Incremental: true}
	m.Promoted = used * percent / 100
	m.Took = time.Duration(m.Promoted) // a byte in each nanosecond
	y.Collected(&m)
	return used
}

// pretenured returns a pacer whose eden has always survived, and is about to be tried again.
func pretenured(t *testing.T) *Young {
	t.Helper()
	y := newYoung()
	for range 20 {
		if fillEden(y, 0, 100); !y.Pretenuring() {
			t.Fatal("objects are born young, although all of them survive")
		}
		y.Pretenured(plenty)
	}
	return y
}

func TestASampleThatSurvivesIsAllThatIsCopied(t *testing.T) {
	for _, idle := range []int{0, 3} {
		y := pretenured(t)
		eden := edenOf(y)
		if used := fillEden(y, idle, 100); used > eden/8 || !y.Pretenuring() {
			t.Errorf("with %d idle mutators, %d bytes of %d were tried, and pretenuring is %v", idle, used, eden, y.Pretenuring())
		}
	}
}

func TestEdenIsTriedInEarnestIfSomeOfASampleDies(t *testing.T) {
	for percent, want := range map[layout.Size]bool{90: true, 50: false} {
		y := pretenured(t)
		if fillEden(y, 0, 90); y.Pretenuring() {
			t.Fatal("a sample settled the question, although a tenth of it died")
		}
		eden := edenOf(y)
		if used := fillEden(y, 0, percent); used < eden/2 || y.Pretenuring() != want {
			t.Errorf("%d%% of %d bytes survived in an eden of %d, and pretenuring is %v", percent, used, eden, y.Pretenuring())
		}
	}
}

func TestAHeapThatIsNoLongerIncrementalUsesAllOfEden(t *testing.T) {
	y := pretenured(t)
	y.Took(y.ChunkSize(edenOf(y)))
	y.Collected(&Minor{Eden: edenOf(y), Old: plenty, Mutators: 1})
	if eden := edenOf(y); y.Pretenuring() || y.interval(edenOf(y)) != eden {
		t.Errorf("pretenuring is %v, and %d bytes of %d are used", y.Pretenuring(), y.interval(edenOf(y)), eden)
	}
}

func TestAnEdenThatWasReservedAndNotUsedHasNotSurvived(t *testing.T) {
	y := newYoung()
	y.Took(edenOf(y))
	y.Returned(edenOf(y))
	if y.Collected(&Minor{Eden: edenOf(y), Old: plenty, Mutators: 1, Took: time.Microsecond, Incremental: true}); y.Pretenuring() {
		t.Error("objects are born old, although none has been made")
	}
}

func TestAnEdenThatRootsCutShortIsASample(t *testing.T) {
	for _, c := range []struct {
		roots   int
		percent layout.Size
		want    bool
	}{{20_000, 100, true}, {20_000, 80, false}, {100, 100, false}} {
		y := newYoung()
		used := edenOf(y) / 3
		y.Took(used)
		m := Minor{Eden: edenOf(y), Old: plenty, Roots: c.roots, Recent: c.roots, Mutators: 1, Incremental: true}
		m.Promoted = used * c.percent / 100
		if y.Collected(&m); y.Pretenuring() != c.want {
			t.Errorf("%+v: pretenuring is %v", c, y.Pretenuring())
		}
		if many := c.roots > 10_000; (y.Tenure() == 0) != many {
			t.Errorf("%+v: the tenuring threshold is %d", c, y.Tenure())
		}
	}
}

// collectSmall fills the eden of a heap that has no cycles, collects it, and returns the next one's size.
func collectSmall(y *Young, copied layout.Size, took time.Duration) layout.Size {
	y.Took(edenOf(y))
	m := Minor{Eden: edenOf(y), Old: plenty, Mutators: 1, Took: took}
	m.Promoted = copied
	y.Collected(&m)
	return edenOf(y)
}

func TestTheClockSizesEdenOnlyAfterALargeCopy(t *testing.T) {
	edenAfter := func(copied layout.Size, took time.Duration) (eden layout.Size) {
		y := newYoung()
		for range 5 {
			eden = collectSmall(y, copied, took)
		}
		return eden
	}
	for copied, heeded := range map[layout.Size]bool{1 << 20: false, 3 << 20: true} {
		if quick, slow := edenAfter(copied, 2*time.Millisecond), edenAfter(copied, 9*time.Millisecond); (slow < quick) != heeded {
			t.Errorf("after copies of %d bytes, eden is %d if they were quick and %d if slow", copied, quick, slow)
		}
	}
}

func TestEdenIgnoresOneSlowPauseAndRecoversFromMore(t *testing.T) {
	y := newYoung()
	for range 5 {
		collectSmall(y, 3<<20, 2*time.Millisecond)
	}
	if before, eden := edenOf(y), collectSmall(y, 3<<20, time.Second); eden < before {
		t.Errorf("eden went from %d to %d after one slow pause", before, eden)
	}
	collectSmall(y, 3<<20, time.Second)
	if eden := collectSmall(y, 3<<20, time.Second); eden >= cachedEden {
		t.Fatalf("eden is %d after three", eden)
	}
	for range 100 {
		collectSmall(y, 200<<10, time.Millisecond)
	}
	if eden := edenOf(y); eden < 4*cachedEden {
		t.Errorf("eden is still %d", eden)
	}
}
