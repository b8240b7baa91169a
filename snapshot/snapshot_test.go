package snapshot_test

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/internal/heapfile"
	"github.com/heapkit/heapkit/internal/markword"
	"github.com/heapkit/heapkit/internal/testkit/heaptest"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/snapshot"
	"github.com/heapkit/heapkit/walker"
)

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func tempPath(tb testing.TB) string { return filepath.Join(tb.TempDir(), "test.heap") }

func streamed(tb testing.TB, h *walker.Heap) []byte {
	tb.Helper()
	var b bytes.Buffer
	check(tb, snapshot.Write(&b, h))
	return b.Bytes()
}

func inspect(tb testing.TB, path string, f func(*walker.Heap)) {
	tb.Helper()
	s, err := snapshot.Open(path, snapshot.Options{})
	check(tb, err)
	check(tb, errors.Join(s.Inspect(func(h *walker.Heap) error { f(h); return nil }), s.Close()))
}

func wantFile(tb testing.TB, path string, want *walker.Heap) {
	tb.Helper()
	inspect(tb, path, func(got *walker.Heap) { heaptest.WantEqual(tb, got, want) })
}

func TestRoundTrip(t *testing.T) {
	for _, h := range []*walker.Heap{heaptest.Sample(t).Heap, heaptest.New(t).Heap, {Klasses: layout.NewTable(), Manual: true}} {
		path := tempPath(t)
		check(t, snapshot.Save(path, h))
		wantFile(t, path, h)
		if file, err := os.ReadFile(path); err != nil || !bytes.Equal(file, streamed(t, h)) {
			t.Errorf("Save and Write differ (%v)", err)
		}
	}
}

func TestFreedContentsStayOut(t *testing.T) {
	b := heaptest.New(t)
	text, filler := b.Bytes("x"), b.Filler(200<<10)
	b.Space("after a gap", b.Spaces[0].End+64)
	last := b.Bytes("y")
	clean := streamed(t, b.Heap)
	for _, s := range []layout.Span{{Start: text.Addr() + 17, End: filler}, {Start: filler + 8, End: last.Addr()}, layout.SpanOf(last.Addr()+17, 100)} {
		copy(b.Memory.Bytes(s), strings.Repeat("secret", 1<<16))
	}
	*b.Memory.Mark(filler) = markword.WithSpare(*b.Memory.Mark(filler), markword.MaxSpare)
	if !bytes.Equal(streamed(t, b.Heap), clean) {
		t.Error("the file depends on what free space holds")
	}
}

func refused(err error) bool {
	for _, kind := range []error{snapshot.ErrNotSnapshot, snapshot.ErrTruncated, snapshot.ErrDamaged, snapshot.ErrNewer, snapshot.ErrTooLarge} {
		if errors.Is(err, kind) {
			return true
		}
	}
	return false
}

// Without -large, the long stretches of zeros are sampled.
func TestEveryChangeAndTruncationIsRefused(t *testing.T) {
	b := heaptest.Sample(t)
	b.Filler(2 * heapfile.FrameSize) // which leaves a hole
	path := tempPath(t)
	check(t, snapshot.Save(path, b.Heap))
	whole := streamed(t, b.Heap)
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	check(t, err)
	defer f.Close()
	var offsets []int64
	for i := len(whole) - 1; i >= 0; i-- {
		if *large || i%499 == 0 || whole[i] != 0 || !testing.Short() && (i+8)%heapfile.FrameSize < 450 {
			offsets = append(offsets, int64(i))
		}
	}
	for _, offset := range offsets {
		_, err := f.WriteAt([]byte{whole[offset] ^ 1<<(offset%8)}, offset)
		check(t, err)
		if _, err := snapshot.Open(path, snapshot.Options{SkipVerify: true}); !refused(err) {
			t.Fatalf("byte %d changed: %v", offset, err)
		}
		_, err = f.WriteAt(whole[offset:offset+1], offset)
		check(t, err)
	}
	wantFile(t, path, b.Heap)
	for _, size := range offsets {
		check(t, f.Truncate(size))
		if _, err := snapshot.Open(path, snapshot.Options{}); !refused(err) || size > 0 && !errors.Is(err, snapshot.ErrTruncated) {
			t.Fatalf("cut to %d bytes: %v", size, err)
		}
	}
}

func TestCorruptHeap(t *testing.T) {
	path, b := tempPath(t), heaptest.Sample(t)
	check(t, snapshot.Save(path, b.Heap))
	b.Roots[0].Ref++
	var out bytes.Buffer
	for _, err := range []error{snapshot.Save(path, b.Heap), snapshot.Write(&out, b.Heap)} {
		if !errors.Is(err, walker.ErrCorrupt) || out.Len() > 0 {
			t.Errorf("got %v after %d bytes", err, out.Len())
		}
	}
	wantFile(t, path, heaptest.Sample(t).Heap)

	check(t, errors.Join(heapfile.Write(&out, b.Heap), os.WriteFile(path, out.Bytes(), 0o600)))
	if _, err := snapshot.Open(path, snapshot.Options{}); !errors.Is(err, walker.ErrCorrupt) || !strings.Contains(err.Error(), path) {
		t.Errorf("Open: %v", err)
	}
	s, err := snapshot.Open(path, snapshot.Options{SkipVerify: true})
	check(t, err)
	defer s.Close()
	if err := s.Inspect(walker.Verify); !errors.Is(err, walker.ErrCorrupt) {
		t.Errorf("Verify: %v", err)
	}
}

func TestOpenWhatIsNoFile(t *testing.T) {
	if _, err := snapshot.Open(tempPath(t), snapshot.Options{}); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file: %v", err)
	}
	if _, err := snapshot.Open(t.TempDir(), snapshot.Options{}); err == nil || !strings.Contains(err.Error(), "not a regular file") {
		t.Errorf("a directory: %v", err)
	}
}

func TestSnapshotOutlivesItsFileAndItsClose(t *testing.T) {
	path, want := tempPath(t), heaptest.Sample(t).Heap
	check(t, snapshot.Save(path, want))
	var done, total int64
	s, err := snapshot.Open(path, snapshot.Options{Progress: func(d, t int64) { done, total = d, t }})
	check(t, err)
	if done != heapfile.FrameSize || total != done {
		t.Errorf("progress ended at %d of %d", done, total)
	}
	check(t, os.Truncate(path, 0))
	check(t, s.Inspect(func(got *walker.Heap) error {
		check(t, s.Close())
		heaptest.WantEqual(t, got, want)
		return nil
	}))
	if err := s.Inspect(walker.Verify); !errors.Is(err, snapshot.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
	check(t, s.Close())
}

// FuzzOpen patches and cuts a file without repairing it, so any change at all
// must be refused. Package heapfile fuzzes what lies behind the checksums.
func FuzzOpen(f *testing.F) {
	whole, path := streamed(f, heaptest.Sample(f).Heap), tempPath(f)
	f.Add(uint32(0), []byte{}, uint32(0))
	f.Add(uint32(16), []byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff}, uint32(0))
	f.Add(uint32(2*heapfile.FrameSize), []byte("NEXT"), uint32(1))
	f.Add(uint32(len(whole)), []byte{0}, uint32(0))
	f.Fuzz(func(t *testing.T, offset uint32, patch []byte, cut uint32) {
		file := bytes.Clone(whole)
		file = append(file, patch[copy(file[int(offset)%(len(file)+1):], patch):]...)
		file = file[:len(file)-int(cut)%(len(file)+1)]
		check(t, os.WriteFile(path, file, 0o600))
		defer os.Remove(path) // overwriting it would wait for the disk
		s, err := snapshot.Open(path, snapshot.Options{})
		if err == nil {
			check(t, s.Close())
		}
		if same := bytes.Equal(file, whole); same && err != nil || !same && !refused(err) {
			t.Fatalf("unchanged: %v; Open: %v", same, err)
		}
	})
}
