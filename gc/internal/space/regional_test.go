package space

import (
	"testing"

	"github.com/heapkit/heapkit/internal/fit"
	"github.com/heapkit/heapkit/layout"
)

// A remembered set walks from the start of each chunk that was taken, used or not.
func TestNoChunkStraddlesTheStartOfOneThatWasReturned(t *testing.T) {
	const size = 4 << 10
	r, err := NewRegional(chargedArena(t, new(-1)), fit.Policy(0), size)
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	first, _ := r.Take(size, size)
	second, _ := r.Take(size, size)
	r.Return(second)
	r.Return(layout.Span{Start: first.Start + size/2, End: first.End})
	if third, ok := r.Take(size, size); !ok || third != second {
		t.Errorf("took %v after %v and %v", third, first, second)
	}
}
