package space

import (
	"errors"
	"slices"
	"testing"

	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

var errRefused = errors.New("refused")

// chargedArena returns an arena whose host commits *allowed more times, or always if that is negative.
func chargedArena(t *testing.T, allowed *int) *Arena {
	a, err := NewArena(vm.Host{Charging: true, Refuse: func(string) error {
		if *allowed == 0 {
			return errRefused
		}
		*allowed--
		return nil
	}}, 1<<30, false)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { a.Close() })
	return a
}

func TestOnlyWhatIsTakenIsCommitted(t *testing.T) {
	a := chargedArena(t, new(-1))
	old := NewBump(a, a.Bounds)
	low, _ := old.Take(commitSize, commitSize)
	high, _ := NewYoung(old).Take(8, 8)
	for _, chunk := range []layout.Span{low, high} {
		clear(a.Bytes(chunk))
		a.Marks.Fill(chunk)
		a.Cards.Dirty(chunk)
	}
	want := []layout.Span{{Start: a.Bounds.Start, End: 2 * commitSize}, {Start: 1 << 30, End: a.Bounds.End}}
	if got := slices.Collect(a.Committed(a.Bounds)); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestARefusalLeavesOnlyTheCommittedRoom(t *testing.T) {
	for calls := range 9 { // one for the heap, and one for each table but the cards
		allowed := -1
		a := chargedArena(t, &allowed)
		b := NewBump(a, a.Bounds)
		allowed = calls
		if chunk, ok := b.Take(8, 4*commitSize); !ok || chunk.End != commitSize {
			t.Fatalf("after %d calls: got %v, want the first unit", calls, chunk)
		}
		if _, ok := b.Take(8, 8); ok || b.Fits(8) || b.Room() != 0 || !errors.Is(a.Refusal(), errRefused) {
			t.Fatalf("after %d calls: there is room for %d bytes, with %v", calls, b.Room(), a.Refusal())
		}
		allowed = -1
		if a.RetryCommit(); !b.Fits(512 << 20) {
			t.Fatalf("after %d calls: the room has not come back", calls)
		}
	}
}
