package trace

import (
	"errors"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/freelist"
	"github.com/heapkit/heapkit/internal/testkit"
	at "github.com/heapkit/heapkit/internal/testkit/alloctest"
	"github.com/heapkit/heapkit/layout"
)

var allocators = []string{"bump", "segregated", "first", "next", "best"}

func open(t testing.TB, name string, maxSize layout.Size) (a alloc.Allocator) {
	var policy freelist.Policy
	var err error
	if policy.UnmarshalText([]byte(name)) == nil {
		a, err = freelist.New(freelist.Options{Policy: policy, MaxSize: maxSize})
	} else {
		a, err = alloc.NewBump(alloc.Options{MaxSize: maxSize})
	}
	at.OK(t, err)
	t.Cleanup(func() { a.Close() })
	return a
}

func replayOrRunOut(t *testing.T, trace *Trace, name string) {
	a := open(t, name, 4<<20)
	if _, err := trace.Replay(a, 2); !errors.Is(err, alloc.ErrOutOfMemory) {
		at.OK(t, err)
	}
	at.OK(t, a.Verify())
}

func TestRunningOutNamesTheLine(t *testing.T) {
	_, err := parse(t, "a 0 600\n\na 1 600\n").Replay(open(t, "best", 1000), 1)
	at.Says(t, err, alloc.ErrOutOfMemory, "line 3: ")
}

// The figures are from a separate, naive model. Fragmentation is in percent.
func TestRealTraces(t *testing.T) {
	t.Setenv("HEAPKIT_DEBUG", "")
	const large = "traces/" // in the shared folder
	for _, c := range []struct {
		path                    string
		ops                     int
		requested, objects, end layout.Size
		fragmentation           map[string]float64
	}{
		{"testdata/small.mtrace", 16, 561, 0, 200, nil},
		{"testdata/small.valgrind", 0, 73265, 0, 200, nil},
		{"testdata/git.rep.gz", 49094, 6295191, 6311752, 0, map[string]float64{"best": 0.3, "first": 0.3, "next": 5.8}},
		{large + "cc1plus.rep.gz", 699596, 5430015, 5802584, 0, map[string]float64{"best": 2.9, "first": 4.3, "next": 10.6}},
		{large + "python.rep.gz", 955038, 13149462, 15653864, 0, map[string]float64{"best": 0.2, "first": 1.6, "next": 5.9}},
		{large + "sqlite.rep.gz", 299732, 13411231, 13515648, 0, map[string]float64{"best": 0.2, "first": 0.3, "next": 0.5}},
	} {
		t.Run(filepath.Base(c.path), func(t *testing.T) {
			path := c.path
			if strings.HasPrefix(path, large) {
				if testing.Short() {
					t.Skip("replays a large trace")
				}
				path = testkit.SharedFile(t, path)
			}
			f, err := os.Open(path)
			at.OK(t, err)
			defer f.Close()
			trace, err := Read(f)
			at.OK(t, err)
			differs := func(got, want layout.Size) bool { return want != 0 && got != want }
			if c.ops != 0 && len(trace.Ops) != c.ops || trace.PeakRequested != c.requested ||
				differs(trace.PeakObjects, c.objects) || differs(trace.EndRequested, c.end) {
				t.Errorf("got %+v and %d object bytes, want %+v", summarize(trace), trace.PeakObjects, c)
			}
			for _, name := range allocators {
				a := open(t, name, 0)
				r, err := trace.Replay(a, 1)
				at.OK(t, err)
				got := 100 * (float64(r.Footprint)/float64(trace.PeakObjects) - 1)
				if want, ok := c.fragmentation[name]; ok && math.Abs(got-want) > 1 {
					t.Errorf("%s: fragmentation is %.1f%%, want %.1f%%", name, got, want)
				}
				at.OK(t, trace.On(a).Play(trace.OpsToPeak))
				if s := a.Stats(); s.Used != trace.PeakObjects {
					t.Errorf("%s: %+v at a peak of %d", name, s, trace.PeakObjects)
				}
				at.OK(t, errors.Join(a.Verify(), a.Close()))
			}
		})
	}
}

func BenchmarkRead(b *testing.B) {
	git := sample(b, "git.rep.gz")
	for b.Loop() {
		parse(b, git)
	}
}

func TestBumpNeedIsItsFootprint(t *testing.T) {
	t.Setenv("HEAPKIT_DEBUG", "")
	shrunk := "a 0 100\nr 0 200\nr 0 10\nr 0 50\na 1 8\nr 0 52\nr 0 99\n"
	for _, text := range []string{shrunk, sample(t, "small.valgrind"), sample(t, "git.rep.gz")} {
		trace := parse(t, text)
		need, err := trace.BumpNeed(layout.MaxHeap)
		at.OK(t, err)
		bump, err := alloc.NewBump(alloc.Options{MaxSize: need})
		at.OK(t, err)
		r, err := trace.Replay(bump, 1)
		at.OK(t, errors.Join(err, bump.Close()))
		if _, err := trace.BumpNeed(need - 1); r.Footprint != need || !errors.Is(err, alloc.ErrOutOfMemory) {
			t.Errorf("needs %d and took %d; with a byte less: %v", need, r.Footprint, err)
		}
	}
}
