package space

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/internal/fit"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

// countingFile counts the bytes that are written to it.
type countingFile struct {
	*os.File
	written layout.Size
}

func (f *countingFile) WriteAt(b []byte, offset int64) (int, error) {
	f.written += layout.Size(len(b))
	return f.File.WriteAt(b, offset)
}

// Each round frees most chunks, sweeps a part of the space, takes chunks from its holes and captures it.
func TestACaptureHasEveryChunkAndNoHole(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	a, err := NewArena(vm.Host{}, 4<<20, false)
	check(err)
	defer a.Close()
	r, err := NewRegional(a, fit.Policy(0), 4<<10)
	check(err)
	defer r.Close()
	file, err := os.Create(filepath.Join(t.TempDir(), "copy"))
	check(err)
	defer file.Close()
	rng, random := rand.New(rand.NewPCG(1, 2)), rand.NewChaCha8([32]byte{})
	var chunks []layout.Span
	for round := range 20 {
		for range 1000 >> (round % 5 * 2) {
			size := layout.Size(16 + 8*rng.IntN(1<<rng.IntN(9)))
			if chunk, ok := r.Take(size, size); ok {
				_, _ = random.Read(a.Bytes(chunk))
				chunks = append(chunks, chunk)
			}
		}
		counting := &countingFile{File: file}
		c := a.BeginCapture([]layout.Span{r.Taken()}, counting, bitmap.BlockSize<<(round%8), false)
		for _, i := range rng.Perm(len(chunks))[:len(chunks)/4] {
			c.Preserve(chunks[i])
		}
		c.Finish()
		a.EndCapture()
		check(c.Err())
		var kept []layout.Span
		var live layout.Size
		for _, chunk := range chunks {
			got := make([]byte, chunk.Size())
			_, err := c.ReadAt(got, int64(chunk.Start))
			if err != nil || !bytes.Equal(got, a.Bytes(chunk)) {
				t.Fatalf("round %d: %v is not in the copy: %v", round, chunk, err)
			}
			if rng.IntN(3) == 0 {
				a.Marks.Fill(chunk)
				kept, live = append(kept, chunk), live+chunk.Size()
			}
		}
		if most := r.Used() + bitmap.BlockSize<<(round%8); counting.written > most {
			t.Errorf("round %d: %d bytes were written, and not %d at most", round, counting.written, most)
		}
		chunks = kept
		stale := r.StartSweep(live, 0)
		a.Marks.Clear(stale)
		r.Sweep(rng.IntN(40))
	}
}

// A sweep leaves bits set above the top that it has lowered, where objects may come to lie.
func TestAHoleAboveTheLastSweepRevivesNoStaleBits(t *testing.T) {
	a, err := NewArena(vm.Host{}, 1<<20, false)
	if err != nil {
		t.Fatal(err)
	}
	defer a.Close()
	s, err := NewSwept(a, fit.Policy(0))
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	take := func(size layout.Size) layout.Span {
		chunk, _ := s.Take(size, size)
		return chunk
	}
	a.Marks.Fill(take(64))
	take(64)
	s.Sweep(64)
	take(64)
	hole := take(64)
	take(64)
	s.Return(hole)
	if got, want := a.vacancy.occupied(a.Bounds.Start), ^uint64(0xff0000); got != want {
		t.Errorf("the occupied words are %#x, and not %#x", got, want)
	}
}
