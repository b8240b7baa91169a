package barrier

import (
	"testing"

	"github.com/heapkit/heapkit/gc"
)

const slots = 1 << 10

func BenchmarkStore(b *testing.B) {
	b.Run("assembly", func(b *testing.B) {
		var heap [slots]uint32
		var cards [slots * 4 / 512]byte
		for i := range uint(b.N) {
			store(&heap[i%slots], 7, &heap[0], &cards[0])
		}
		if heap[0] != 7 || cards[0] != 1 {
			b.Fatal("nothing was stored")
		}
	})
	b.Run("inlined", func(b *testing.B) {
		heap, err := gc.New(gc.Options{})
		if err != nil {
			b.Fatal(err)
		}
		defer heap.Close()
		arrays, err := gc.Register[[slots]gc.Field[gc.Bytes]](heap)
		if err != nil {
			b.Fatal(err)
		}
		err = heap.Do(func(m *gc.Mutator) error {
			fields, p := arrays.New(m).In(m), gc.NewBytes(m, 0)
			b.ResetTimer()
			for i := range uint(b.N) {
				fields[i%slots].Set(m, p)
			}
			return nil
		})
		if err != nil {
			b.Fatal(err)
		}
	})
}
