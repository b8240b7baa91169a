package container_test

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"testing"
	"time"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

func residentMiB() float64 {
	debug.FreeOSMemory()
	var total, pages int
	must(fmt.Sscan(string(must(os.ReadFile("/proc/self/statm"))), &total, &pages))
	return float64(pages*os.Getpagesize()) / (1 << 20)
}

// timed reports how long f takes, in units of the given length.
func timed(b *testing.B, metric string, unit time.Duration, f func()) {
	start := time.Now()
	f()
	b.ReportMetric(float64(time.Since(start))/float64(unit), metric)
}

// userKey returns a key of 6 to 17 bytes, as it would come from a request.
func userKey(buf []byte, i int) []byte {
	return strconv.AppendInt(append(buf[:0], "user:"...), int64(i)*100_003, 10)
}

// BenchmarkStringMap inserts ten million keys, and looks each up in another order.
// Both maps own their keys. Memory is measured after a full collection.
func BenchmarkStringMap(b *testing.B) {
	const n, stride = 10_000_000, 7_368_787
	buf := make([]byte, 0, 32)
	measure := func(b *testing.B, put func(i int), get func(i int) int, settle func()) {
		before := residentMiB()
		timed(b, "ns/insert", n, func() {
			for i := range n {
				put(i)
			}
		})
		timed(b, "ns/lookup", n, func() {
			for i := range n {
				if i = i * stride % n; get(i) != i {
					b.Fatal("a key is lost")
				}
			}
		})
		settle()
		b.ReportMetric(residentMiB()-before, "MiB")
		get(0)
	}
	b.Run("heapkit", func(b *testing.B) {
		for b.Loop() {
			heap := must(gc.New(gc.Options{MaxSize: 4 << 30}))
			check(b, heap.Do(func(m *gc.Mutator) error {
				h := gc.NewHandle(m, must(gc.Register[container.Map[string, int]](heap)).New(m))
				measure(b,
					func(i int) { m.Safepoint(); *h.Get(m).In(m).Put(m, string(userKey(buf, i))) = i },
					func(i int) int { return *h.Get(m).In(m).Get(m, string(userKey(buf, i))) }, m.Collect)
				return nil
			}))
			heap.Close()
		}
	})
	b.Run("go", func(b *testing.B) {
		for b.Loop() {
			table := map[string]int{}
			measure(b, func(i int) { table[string(userKey(buf, i))] = i }, func(i int) int { return table[string(userKey(buf, i))] }, func() {})
		}
	})
}

// BenchmarkLongestPut adds twenty million keys, and reports the longest Put, with the
// safepoint before it, as a part of the whole run.
func BenchmarkLongestPut(b *testing.B) {
	const n = 20_000_000
	buf := make([]byte, 0, 32)
	for b.Loop() {
		heap := must(gc.New(gc.Options{MaxSize: 4 << 30}))
		check(b, heap.Do(func(m *gc.Mutator) error {
			h := gc.NewHandle(m, must(gc.Register[container.Map[string, int]](heap)).New(m))
			var last, longest time.Duration
			for i, start := 0, time.Now(); i < n; i++ {
				m.Safepoint()
				*h.Get(m).In(m).Put(m, string(userKey(buf, i))) = i
				now := time.Since(start)
				last, longest = now, max(longest, now-last)
			}
			b.ReportMetric(longest.Seconds()*1000, "longest-ms")
			b.ReportMetric(float64(last)/float64(longest), "run/longest")
			return nil
		}))
		heap.Close()
	}
}

// BenchmarkRestart builds a table of users that takes 1 GiB, saves it, and opens it in
// both ways. Each opening includes one lookup, and finds the file in the page cache.
func BenchmarkRestart(b *testing.B) {
	type user struct {
		Name    container.String
		Friends container.Vec[int32]
	}
	type users = container.Map[string, gc.Field[user]]
	const n = 7_000_000
	path, o, buf := filepath.Join(b.TempDir(), "users.heap"), gc.Options{MaxSize: 4 << 30}, make([]byte, 0, 32)
	build := func(m *gc.Mutator) error {
		root, kind := must(gc.NamedRoot[users](m, "users")), must(gc.Register[user](m.Heap()))
		root.Set(m, must(gc.Register[users](m.Heap())).New(m))
		for i := range n {
			m.Safepoint()
			p, key := kind.New(m), string(userKey(buf, i))
			p.In(m).Name.Set(m, key)
			p.In(m).Friends.Append(m, 1, 2, 3, 4, 5, 6, 7, 8, 9, int32(i))
			root.Get(m).In(m).Put(m, key).Set(m, p)
		}
		return nil
	}
	find := func(m *gc.Mutator) error {
		if *must(gc.NamedRoot[users](m, "users")).Get(m).In(m).Get(m, string(userKey(buf, 77))).Get().In(m).Friends.At(m, 9) != 77 {
			b.Error("a user is lost")
		}
		return nil
	}
	for b.Loop() {
		heap := must(gc.New(o))
		timed(b, "build-ms", time.Millisecond, func() { check(b, heap.Do(build)) })
		timed(b, "save-ms", time.Millisecond, func() { check(b, heap.Save(path)) })
		b.ReportMetric(float64(must(os.Stat(path)).Size())/(1<<20), "MiB")
		for metric, open := range map[string]func(string, gc.Options) (*gc.Heap, error){"verified-ms": gc.Open, "trusted-ms": gc.OpenTrusted} {
			heap.Close()
			timed(b, metric, time.Millisecond, func() {
				heap = must(open(path, o))
				check(b, heap.Do(find))
			})
		}
		heap.Close()
	}
}
