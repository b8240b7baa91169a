package alloc_test

import (
	"bytes"
	"math"
	"syscall"
	"testing"

	"github.com/heapkit/heapkit/alloc"
	at "github.com/heapkit/heapkit/internal/testkit/alloctest"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

func TestRegionReleasesWholePagesOnly(t *testing.T) {
	for _, page := range []layout.Size{0, 16 << 10, 64 << 10} {
		r, err := alloc.ReserveOn(vm.Host{PageSize: page}, 1<<20-1)
		at.OK(t, err)
		page = r.PageSize()
		if r.Size() != 1<<20 {
			t.Errorf("reserved %d bytes", r.Size())
		}
		b, err := r.Commit(layout.SpanOf(0, 4*page))
		at.OK(t, err)
		copy(b, bytes.Repeat([]byte{1}, len(b)))
		released, err := r.Release(layout.SpanOf(1, 4*page-2))
		at.OK(t, err)
		ones := bytes.Repeat([]byte{1}, int(page))
		if released != layout.SpanOf(layout.Addr(page), 2*page) || !bytes.Equal(b, bytes.Join([][]byte{ones, ones}, make([]byte, 2*page))) {
			t.Errorf("with pages of %d bytes, released %v", page, released)
		}
		at.OK(t, r.Close())
	}
}

func TestRegionRefusals(t *testing.T) {
	for _, size := range []layout.Size{0, -1, math.MaxInt64} {
		at.Is(t, at.Err(alloc.Reserve(size)), alloc.ErrBadSize)
	}
	refuse := func(op string) vm.Host {
		return vm.Host{Refuse: func(asked string) error { return map[string]error{op: syscall.ENOMEM}[asked] }}
	}
	at.Says(t, at.Err(alloc.ReserveOn(refuse("reserve"), 1<<20)), alloc.ErrOutOfMemory, "cannot reserve")
	r, err := alloc.ReserveOn(refuse("commit"), 1<<20)
	at.OK(t, err)
	at.Says(t, at.Err(r.Commit(layout.SpanOf(0, 1))), alloc.ErrOutOfMemory, "cannot commit")
	for _, s := range []layout.Span{{Start: 2, End: 1}, {End: 1<<20 + 1}, {Start: 1 << 63, End: math.MaxUint64}} {
		at.Is(t, at.Err(r.Commit(s)), alloc.ErrBadSize)
		at.Is(t, at.Err(r.Release(s)), alloc.ErrBadSize)
	}
	at.OK(t, r.Close())
	at.Is(t, at.Err(r.Commit(layout.SpanOf(0, 1))), alloc.ErrClosed)
	at.Is(t, at.Err(r.Release(layout.SpanOf(0, 1))), alloc.ErrClosed)
	at.OK(t, r.Close())
}
