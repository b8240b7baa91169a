package workload

import (
	"errors"

	"github.com/heapkit/heapkit/gc"
)

type entry struct {
	key   uint64
	value gc.Field[gc.Bytes]
	next  gc.Field[entry]
}

type chains = gc.Array[gc.Field[entry]]

// Churn replaces the values of a cache at random, so that they die old.
func Churn(n int) Workload {
	return func(m *gc.Mutator, root string) (sum uint64, err error) {
		entries, err1 := gc.Register[entry](m.Heap())
		tables, err2 := gc.RegisterArray[gc.Field[entry]](m.Heap())
		table, err3 := gc.NamedRoot[chains](m, root)
		if err := errors.Join(err1, err2, err3); err != nil {
			return 0, err
		}
		size := uint64(1) << n
		if err := m.Reserve(tables.Size(int(size / 2))); err != nil {
			return 0, err
		}
		table.Set(m, tables.New(m, int(size/2)))
		x := seed
		for i := range 8 * size {
			m.Safepoint()
			x = x.next()
			key := uint64(x) & (size - 1)
			head := table.Get(m).In(m).At(int(key >> 1))
			p := head.Get()
			for !p.IsNil() && p.In(m).key != key {
				p = p.In(m).next.Get()
			}
			if p.IsNil() {
				p = entries.New(m)
				p.In(m).key = key
				p.In(m).next.Set(m, head.Get())
				head.Set(m, p)
			} else {
				value := p.In(m).value.Get().In(m).Slice()
				sum += uint64(len(value)) + uint64(value[0])
			}
			value := gc.NewBytes(m, 16+int(x>>32&63))
			*value.In(m).At(0) = byte(i)
			p.In(m).value.Set(m, value)
		}
		return sum, nil
	}
}
