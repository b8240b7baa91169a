package container_test

import (
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

// benchIn runs b's loop with an object that is fetched again after each safepoint.
func benchIn[T any](b *testing.B, prepare func(*gc.Mutator, *T), step func(*gc.Mutator, *T, int)) {
	heap := newHeap(b, gc.Options{})
	check(b, heap.Do(func(m *gc.Mutator) error {
		root := gc.NewRoot(m, must(gc.Register[T](heap)).New(m))
		prepare(m, root.Get(m).In(m))
		m.Collect()
		b.ReportAllocs()
		for i := 0; b.Loop(); i++ {
			m.Safepoint()
			step(m, root.Get(m).In(m), i)
		}
		return nil
	}))
}

func BenchmarkBox(b *testing.B) {
	type user struct {
		ID          int
		Name, Email string
		Roles       []string
	}
	type boxed = container.Box[user]
	value, got := user{1815, "Ada Lovelace", "ada@example.org", []string{"author", "admin"}}, user{}
	set := func(m *gc.Mutator, box *boxed) { box.Set(m, value) }
	b.Run("Set", func(b *testing.B) { benchIn(b, set, func(m *gc.Mutator, box *boxed, _ int) { box.Set(m, value) }) })
	b.Run("Get", func(b *testing.B) { benchIn(b, set, func(m *gc.Mutator, box *boxed, _ int) { got = box.Get(m) }) })
	b.Run("GetInto", func(b *testing.B) { benchIn(b, set, func(m *gc.Mutator, box *boxed, _ int) { box.GetInto(m, &got) }) })
}

// BenchmarkOrderedMap has a million keys, which were added in random order.
func BenchmarkOrderedMap(b *testing.B) {
	const n = 1 << 20
	order := rand.New(rand.NewPCG(1, 1)).Perm(n)
	b.Run("int", func(b *testing.B) { benchOrdered(b, order) })
	texts := make([]string, n)
	for i, key := range order {
		texts[i] = "user:" + strconv.Itoa(key*100_003)
	}
	b.Run("string", func(b *testing.B) { benchOrdered(b, texts) })
}

func benchOrdered[K int | string](b *testing.B, keys []K) {
	type tree = container.OrderedMap[K, int]
	fill := func(m *gc.Mutator, t *tree) {
		for _, key := range keys {
			t.Put(m, key)
		}
	}
	b.Run("Get", func(b *testing.B) {
		benchIn(b, fill, func(m *gc.Mutator, t *tree, i int) { *t.Get(m, keys[i%len(keys)])++ })
	})
	b.Run("DeleteAndPut", func(b *testing.B) {
		benchIn(b, fill, func(m *gc.Mutator, t *tree, i int) { t.Delete(m, keys[i%len(keys)]); t.Put(m, keys[i%len(keys)]) })
	})
	b.Run("Ascend100", func(b *testing.B) {
		benchIn(b, fill, func(m *gc.Mutator, t *tree, i int) {
			left := 100
			for range t.Ascend(m, keys[i%len(keys)]) {
				if left--; left == 0 {
					break
				}
			}
		})
	})
}

// BenchmarkVec does each operation a thousand times.
func BenchmarkVec(b *testing.B) {
	type vec = container.Vec[int]
	fill := func(m *gc.Mutator, v *vec) {
		v.Truncate(m, 0)
		for i := range 1000 {
			*v.Push(m) = i
		}
	}
	b.Run("Push", func(b *testing.B) { benchIn(b, fill, func(m *gc.Mutator, v *vec, _ int) { fill(m, v) }) })
	b.Run("All", func(b *testing.B) {
		benchIn(b, fill, func(m *gc.Mutator, v *vec, _ int) {
			for _, p := range v.All(m) {
				*p++
			}
		})
	})
	b.Run("At", func(b *testing.B) {
		benchIn(b, fill, func(m *gc.Mutator, v *vec, _ int) {
			for i := range v.Len() {
				*v.At(m, i)++
			}
		})
	})
}

// BenchmarkIntMap has tables that fit in the processor's cache, and one that does not.
func BenchmarkIntMap(b *testing.B) {
	for _, n := range []int{1000, 50_000, 4_000_000} {
		key := func(i int) int { return i * 7_368_787 % n }
		fill := func(m *gc.Mutator, t *intMap) {
			for i := range n {
				*t.Put(m, i) = i
			}
		}
		run := func(name string, step func(*gc.Mutator, *intMap, int)) {
			b.Run(name+"/"+strconv.Itoa(n), func(b *testing.B) { benchIn(b, fill, step) })
		}
		run("Get", func(m *gc.Mutator, t *intMap, i int) { *t.Get(m, key(i))++ })
		run("Miss", func(m *gc.Mutator, t *intMap, i int) { t.Get(m, n+i) })
		run("Update", func(m *gc.Mutator, t *intMap, i int) { *t.Put(m, key(i))++ })
		run("Churn", func(m *gc.Mutator, t *intMap, i int) { t.Delete(m, i); t.Put(m, n+i) })
		run("Fill", func(m *gc.Mutator, t *intMap, i int) {
			if i%n == 0 {
				t.Clear(m)
			}
			t.Put(m, i)
		})
		run("All", func(m *gc.Mutator, t *intMap, _ int) {
			for _, value := range t.All(m) {
				*value++
			}
		})
	}
}
