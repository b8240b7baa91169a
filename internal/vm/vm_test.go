package vm

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/heapkit/heapkit/layout"
)

func TestWipeRoundsInward(t *testing.T) {
	for _, page := range []layout.Size{16 << 10, 64 << 10} {
		all := layout.SpanOf(0, 4*page)
		m, err := Host{PageSize: page}.Commit(all)
		if err != nil {
			t.Fatal(err)
		}
		defer m.Close()
		for _, c := range []struct{ start, end, from, to layout.Size }{
			{1, 3*page - 1, page, 2 * page}, {page, 3 * page, page, 3 * page}, {1, 2*page - 1, 0, 0}, {8, 16, 0, 0},
		} {
			s, want := layout.Span{Start: layout.Addr(c.start), End: layout.Addr(c.end)}, bytes.Repeat([]byte{1}, int(all.Size()))
			copy(m.Bytes(all), want)
			clear(want[c.from:c.to])
			if got := m.Wipe(s); got.Size() != c.to-c.from || !bytes.Equal(m.Bytes(all), want) {
				t.Errorf("pages of %d: releasing %v gave %v", page, s, got)
			}
			clear(want[c.start:c.end])
			if m.Zero(s); !bytes.Equal(m.Bytes(all), want) {
				t.Errorf("pages of %d: zeroing %v cleared something else", page, s)
			}
		}
	}
}

func TestAMappedFileIsPrivateAndReleasesToZero(t *testing.T) {
	const size = 128 << 10
	path, content := filepath.Join(t.TempDir(), "file"), bytes.Repeat([]byte{7}, size)
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	f, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	m, err := Host{}.Reserve(2 * size)
	if err != nil {
		t.Fatal(err)
	}
	defer m.Close()
	s := layout.SpanOf(size, size)
	if err := m.MapFile(layout.SpanOf(size+8, size-8), f, 8); err != nil || !bytes.Equal(m.Bytes(s), content) {
		t.Fatalf("the file is not there: %v", err)
	}
	m.Bytes(s)[0] = 1
	middle := layout.SpanOf(size+size/4, size/2)
	if m.Zero(middle); !bytes.Equal(m.Bytes(middle), make([]byte, size/2)) {
		t.Error("the file shows through what was zeroed in its middle")
	}
	m.Wipe(s)
	if now, _ := os.ReadFile(path); !bytes.Equal(now, content) || !bytes.Equal(m.Bytes(s), make([]byte, size)) {
		t.Error("the file changed, or shows through")
	}
}

func TestAnImpossibleReservationFails(t *testing.T) {
	if m, err := (Host{}).Reserve(1 << 60); err == nil {
		t.Errorf("got %d bytes", m.Size())
	}
}
