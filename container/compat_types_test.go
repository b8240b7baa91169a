package container_test

import (
	"math/big"
	"net/url"
	"reflect"
	"testing"
	"time"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

// testdata/v2-types.heap.gz has no forms. Its root "ledger" holds a ledger with the values
// that checkLedger expects, and a Map[code, int64] in which code was struct{ ID int16 }.

type (
	Audit  struct{ Created, Changed int32 }
	report struct {
		*Audit
		Title string `heapkit:"was=Name"`
		Name  bool
		Link  url.URL
		Share *big.Rat
		Days  map[time.Time]int
	}
	code struct {
		ID int16
		_  struct{}
	}
	ledger struct {
		Audit
		Grid   [2][3]int32
		Waves  [2]complex64
		_      int32
		Pad    [2]struct{ _ int8 }
		Years  int16 `heapkit:"was=Age"`
		Age    bool
		Report container.Box[report]
		Codes  container.Map[code, int64]
	}
)

func checkLedger(t *testing.T, m *gc.Mutator, r report, codes *container.Map[code, int64]) {
	t.Helper()
	total := 0
	for day, n := range r.Days { // two keys are the same day, in two Locations of one name
		total += n * day.Day()
	}
	if *r.Audit != (Audit{3, 4}) || r.Title != "title" || !r.Name || r.Link.String() != "https://ada@example.com/a" ||
		r.Share.Cmp(big.NewRat(1, 3)) != 0 || total != 2*(5+1) {
		t.Errorf("got %+v", r)
	}
	for i := range int16(100) {
		if got := codes.Get(m, code{ID: i}); got == nil || *got != int64(i) {
			t.Fatalf("key %d is lost", i)
		}
	}
}

func TestTypesOfVersion2OpenUnchanged(t *testing.T) {
	path := unpack(t, "v2-types.heap")
	heap := must(gc.OpenTrusted(path, gc.Options{}))
	defer heap.Close()
	check(t, inRoot(heap, "ledger", func(m *gc.Mutator, l *ledger) {
		checkLedger(t, m, l.Report.Get(m), &l.Codes)
		if l.Audit != (Audit{1, 2}) || l.Grid != [2][3]int32{{1, 2, 3}, {4, 5, 6}} || l.Waves[1] != 1+2i || l.Years != 41 || !l.Age {
			t.Error("a value is wrong")
		}
	}))
	check(t, heap.Verify())

	// Once it has been used and saved, it has the lengths of its arrays.
	check(t, heap.Save(path))
	type ledger struct {
		Audit
		Grid   [3][2]int32
		Waves  [2]complex64
		_      int32
		Pad    [2]struct{ _ int8 }
		Years  int16
		Age    bool
		Report container.Box[report]
		Codes  container.Map[code, int64]
	}
	reopened := must(gc.Open(path, gc.Options{}))
	defer reopened.Close()
	_, err := gc.Register[ledger](reopened)
	wantError(t, err, gc.ErrBadType, "field Grid[] has changed")
}

func TestTypesOfVersion2Convert(t *testing.T) {
	type later struct {
		Created, Changed int64
		Grid             gc.Field[[2][3]int64]
		Waves            [3]complex128
		Years            int16 `heapkit:"was=Age"`
		Age              bool
		Report           container.Box[*report]
		Codes            container.Map[code, int64]
	}
	heap := must(gc.Open(unpack(t, "v2-types.heap"), gc.Options{Schema: gc.Schema{"ledger": reflect.TypeFor[later]()}}))
	defer heap.Close()
	check(t, inRoot(heap, "ledger", func(m *gc.Mutator, l *later) {
		checkLedger(t, m, *l.Report.Get(m), &l.Codes)
		if l.Created != 1 || l.Changed != 2 || *l.Grid.Get().In(m) != [2][3]int64{{1, 2, 3}, {4, 5, 6}} || l.Waves[1] != 1+2i || l.Years != 41 || !l.Age {
			t.Error("a value is wrong")
		}
	}))
	check(t, heap.Verify())
}

// Its root "wide" has 300 keys, of whose Serial the stored mask lets only the first byte be hashed.
func TestWideKeysOfVersion2(t *testing.T) {
	type later struct {
		Serial uint64
		Kind   uint8
		Name   [56]byte
	}
	path := unpack(t, "v2-types.heap")
	for _, open := range []func(string, gc.Options) (*gc.Heap, error){gc.Open, gc.OpenTrusted} {
		useWide(t, must(open(path, gc.Options{})), func(i uint64) wideKey { return wideKey{Serial: i} })
		schema := gc.Schema{"wide": reflect.TypeFor[container.Map[later, int32]]()}
		useWide(t, must(open(path, gc.Options{Schema: schema})), func(i uint64) later { return later{Serial: i} })
	}
}

func useWide[K comparable](t *testing.T, heap *gc.Heap, key func(uint64) K) {
	defer heap.Close()
	check(t, inRoot(heap, "wide", func(m *gc.Mutator, table *container.Map[K, int32]) {
		for i := range int32(1000) {
			if got := table.Get(m, key(uint64(i))); (got != nil) != (i < 300) || got != nil && *got != i {
				t.Fatalf("key %d: got %v", i, got)
			}
			*table.Put(m, key(uint64(i))) = i
		}
		if got := len(readMap(t, m, table, func(n *int32) int32 { return *n })); got != 1000 {
			t.Errorf("%d keys", got)
		}
		table.Clear(m)
		table.Put(m, key(0))
		if container.HashOf(m, table, key(1<<8)) == container.HashOf(m, table, key(2<<8)) {
			t.Error("a cleared map still hashes too few bytes")
		}
	}))
	check(t, heap.Verify())
}
