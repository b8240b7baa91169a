package window

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"testing"

	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

var spans = []layout.Span{layout.SpanOf(layout.Guard, 5*Frame+24), layout.SpanOf(9*Frame+40, 4*Frame)}

// source fails a test that reads it outside the spans.
type source struct {
	t     *testing.T
	bytes []byte
	reads int
}

func (s *source) ReadAt(b []byte, at int64) (int, error) {
	s.reads++
	for _, span := range spans {
		if int64(span.Start) <= at && at+int64(len(b)) <= int64(span.End) {
			return bytes.NewReader(s.bytes).ReadAt(b, at)
		}
	}
	s.t.Fatalf("%d bytes were read at %d", len(b), at)
	return 0, nil
}

func open(t *testing.T, host vm.Host) (*Window, *source) {
	from := &source{t: t, bytes: make([]byte, spans[1].End)}
	_, _ = rand.NewChaCha8([32]byte{}).Read(from.bytes[3*Frame:])
	w, err := New(host, from, spans, 2*Frame)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { w.Close() })
	return w, from
}

func TestAnyPartIsShownHoweverMuchIsKept(t *testing.T) {
	w, from := open(t, vm.Host{HugePageSize: Frame})
	rng := rand.New(rand.NewPCG(1, 2))
	w.Keep(10*Frame, true)
	for kept := layout.Size(10 * Frame); kept > -Frame; kept -= Frame / 2 {
		w.KeepAtMost(kept)
		for range 200 {
			s := spans[rng.IntN(len(spans))]
			s.Start += layout.Addr(rng.Int64N(int64(s.Size())))
			s.End = min(s.End, s.Start+1+layout.Addr(rng.IntN(4<<rng.IntN(17))))
			copied := make([]byte, s.Size())
			w.Copy(copied, s.Start)
			if want := from.bytes[s.Start:s.End]; !bytes.Equal(w.Bytes(s), want) || !bytes.Equal(copied, want) {
				t.Fatalf("%v is wrong with %d bytes kept", s, kept)
			}
		}
	}
}

func TestAPassInAddressOrderReadsWholeFrames(t *testing.T) {
	w, from := open(t, vm.Host{})
	for at := spans[0].Start; at < spans[0].End; at += 24 {
		w.Show(layout.SpanOf(at, 16))
	}
	if most := missesPerFrame * int(spans[0].Size()/Frame+1); from.reads > most {
		t.Errorf("%d reads, and not %d at most", from.reads, most)
	}
}

func TestMemoryThatIsRefusedIsNotKept(t *testing.T) {
	var refusal error
	w, from := open(t, vm.Host{Refuse: func(string) error { return refusal }})
	refusal = errors.New("no memory")
	w.Keep(layout.MaxHeap, false)
	if !bytes.Equal(w.Bytes(spans[1]), from.bytes[spans[1].Start:]) {
		t.Error("the bytes are wrong")
	}
}

func TestFailuresAreCaught(t *testing.T) {
	w, from := open(t, vm.Host{})
	from.bytes = from.bytes[:spans[0].End]
	show := func(at layout.Addr) (err error) {
		defer Catch(&err)
		w.Show(layout.SpanOf(at, 8))
		return nil
	}
	for at, want := range map[layout.Addr]error{spans[0].Start: nil, spans[1].Start: io.ErrUnexpectedEOF, 1 << 30: walker.ErrCorrupt} {
		if err := show(at); !errors.Is(err, want) {
			t.Errorf("at %v: %v", at, err)
		}
	}
}
