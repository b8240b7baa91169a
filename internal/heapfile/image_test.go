package heapfile

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/heapkit/heapkit/internal/testkit/heaptest"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func encoded(tb testing.TB, h *walker.Heap) []byte {
	tb.Helper()
	var b bytes.Buffer
	check(tb, Write(&b, h))
	return b.Bytes()
}

// saved writes h as a sparse file and opens that.
func saved(tb testing.TB, h *walker.Heap) *File {
	tb.Helper()
	out, err := os.Create(filepath.Join(tb.TempDir(), "test.heap"))
	check(tb, err)
	check(tb, errors.Join(WriteSparse(out, h), out.Close()))
	f, err := Open(out.Name())
	check(tb, err)
	tb.Cleanup(func() { _ = f.Close() })
	return f
}

// randomHeap has spaces, objects and fillers that begin and end on, near and
// far from the edges of frames.
func randomHeap(t *testing.T, rng *rand.Rand) *walker.Heap {
	b := heaptest.Sample(t)
	b.Manual = rng.IntN(2) == 0
	size := func() layout.Size {
		toEdge := layout.Size(FrameSize - b.Spaces[len(b.Spaces)-1].End%FrameSize)
		return []layout.Size{0, 8, 24, toEdge - 8, toEdge, toEdge + 8, toEdge + 2*FrameSize}[rng.IntN(7)]
	}
	for range rng.IntN(30) {
		switch n := size(); rng.IntN(4) {
		case 0:
			b.Space("more", b.Spaces[len(b.Spaces)-1].End.Add(n))
		case 1:
			b.Filler(max(n, 8))
		default:
			b.Bytes(string(bytes.Repeat([]byte{byte(rng.IntN(3))}, max(int(n)-layout.ArrayHeader-rng.IntN(8), 0))))
		}
	}
	return b.Heap
}

func TestReadAndMapRandomHeaps(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for i := range 40 {
		want := randomHeap(t, rng)
		f := saved(t, want)
		if sparse, err := os.ReadFile(f.file.Name()); err != nil || !bytes.Equal(sparse, encoded(t, want)) {
			t.Fatalf("the sparse file differs from the stream (%v)", err)
		}
		host := vm.Host{PageSize: []layout.Size{0, FrameSize}[i%2]}
		read, err := f.Load(host, nil)
		check(t, err)
		mapped, err := host.Reserve(layout.Size(f.End()))
		check(t, err)
		check(t, f.MapImage(mapped))
		for _, m := range []*vm.Mapping{read, mapped} {
			got := f.View(m.Memory)
			heaptest.WantEqual(t, got, want)
			check(t, errors.Join(walker.Verify(got), f.CheckLandmarks(got), m.Close()))
		}
	}
}

func TestMappingIsCopyOnWrite(t *testing.T) {
	want := heaptest.Sample(t).Heap
	f := saved(t, want)
	m, err := vm.Host{}.Reserve(layout.Size(f.End()))
	check(t, err)
	defer m.Close()
	check(t, f.MapImage(m))
	clear(m.Bytes(f.Spaces[0].Span))
	check(t, f.ReadImage(m, nil))
	heaptest.WantEqual(t, f.View(m.Memory), want)
}

func TestUnfitMappings(t *testing.T) {
	f := saved(t, heaptest.Sample(t).Heap)
	small, err := vm.Host{}.Reserve(layout.Guard)
	check(t, err)
	defer small.Close()
	coarse, err := vm.Host{PageSize: 2 * FrameSize}.Reserve(1 << 20)
	check(t, err)
	defer coarse.Close()
	if f.ReadImage(small, nil) == nil || f.MapImage(small) == nil || f.MapImage(coarse) == nil {
		t.Error("an unfit mapping was accepted")
	}
	for _, refused := range []string{"reserve", "commit"} {
		host := vm.Host{Refuse: func(op string) error { return map[string]error{refused: syscall.ENOMEM}[op] }}
		if _, err := f.Load(host, nil); !errors.Is(err, syscall.ENOMEM) {
			t.Errorf("%s refused: %v", refused, err)
		}
	}
}

func TestFileCutShortWhileBeingRead(t *testing.T) {
	b := heaptest.New(t)
	b.Bytes(string(bytes.Repeat([]byte("x"), 9<<20)))
	b.Filler(1 << 20)
	for _, size := range []int64{0, FrameSize + 1, 5 << 20, 10 << 20} {
		f := saved(t, b.Heap)
		check(t, os.Truncate(f.file.Name(), size))
		if _, err := f.Load(vm.Host{}, nil); !errors.Is(err, ErrTruncated) {
			t.Errorf("cut to %d bytes: %v", size, err)
		}
	}
}
