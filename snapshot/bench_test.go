package snapshot_test

import (
	"io"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/heapkit/heapkit/internal/testkit/heaptest"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/snapshot"
)

// BenchmarkFile uses a list of nodes that each hold up to 63 bytes.
func BenchmarkFile(b *testing.B) {
	size := layout.Size(64 << 20)
	if *large {
		size = 1 << 30
	}
	h, rng := heaptest.NewWide(b), rand.New(rand.NewPCG(1, 1))
	node := h.Struct("Node", layout.Field{Name: "links", Type: layout.Reference, Count: 2})
	var head layout.Ref
	for h.Spaces[0].Size() < size {
		head = h.Object(node, head, h.Array(h.Klasses.Klass(layout.ByteArray), rng.Uint32N(64)))
	}
	h.Root("list", head)
	path := tempPath(b)
	check(b, snapshot.Save(path, h.Heap))
	open := func(opts snapshot.Options) error {
		s, err := snapshot.Open(path, opts)
		check(b, err)
		return s.Close()
	}
	for _, c := range []struct {
		name string
		run  func() error
	}{
		{"os.ReadFile", func() error { _, err := os.ReadFile(path); return err }},
		{"Open", func() error { return open(snapshot.Options{}) }},
		{"OpenSkipVerify", func() error { return open(snapshot.Options{SkipVerify: true}) }},
		{"Write", func() error { return snapshot.Write(io.Discard, h.Heap) }},
		{"Save", func() error { return snapshot.Save(path, h.Heap) }},
	} {
		b.Run(c.name, func(b *testing.B) {
			b.SetBytes(int64(size))
			for b.Loop() {
				check(b, c.run())
			}
		})
	}
}
