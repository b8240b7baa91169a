package container_test

import (
	"encoding/json"
	"errors"
	"math/big"
	"net/netip"
	"net/url"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

func TestABoxHoldsTheTypesThatRealStructsHave(t *testing.T) {
	type route struct {
		Network netip.Prefix
		Share   *big.Rat
		Target  url.URL
		Since   time.Time
		Extra   map[string]any
	}
	want := route{
		Network: netip.MustParsePrefix("2001:db8::/32"), Share: big.NewRat(-1, 3),
		Target: *must(url.Parse("https://ada:pw@example.com/a%2Fb?q=1#f")), Since: time.Unix(1_700_000_000, 5).UTC(),
	}
	check(t, json.Unmarshal([]byte(`{"tags": ["a", 1.5, null, {"deep": true}]}`), &want.Extra))
	heap, err := savedAs[container.Box[route], container.Box[route]](t, func(m *gc.Mutator, b *container.Box[route]) { b.Set(m, want) })
	check(t, err)
	check(t, inRoot(heap, "root", func(m *gc.Mutator, b *container.Box[route]) {
		if got := b.Get(m); !reflect.DeepEqual(got, want) {
			t.Errorf("got  %+v\nwant %+v", got, want)
		}
		before := b.Cost(m, want)
		want.Network = netip.MustParsePrefix("10.0.0.0/8")
		if after := b.Cost(m, want); after >= before {
			t.Errorf("a shorter address costs %d, against %d", after, before)
		}
	}))
}

// message stands for a type that only its own package can encode.
type message struct {
	text   string
	cached func()
}

func init() {
	container.RegisterEncoder(func(m *message) ([]byte, error) {
		if m.text == "" {
			return nil, errors.New("a required field is missing")
		}
		return []byte(m.text), nil
	}, func(data []byte) (*message, error) { return &message{text: string(data)}, nil })
}

func TestAnEncoder(t *testing.T) {
	type mail struct{ Parts []*message }
	fill := func(m *gc.Mutator, b *container.Box[mail]) {
		b.Set(m, mail{[]*message{{text: "a", cached: func() {}}, nil}})
	}
	heap, err := savedAs[container.Box[mail], container.Box[mail]](t, fill)
	check(t, err)
	err = inRoot(heap, "root", func(m *gc.Mutator, b *container.Box[mail]) {
		if got := b.Get(m).Parts; len(got) != 2 || got[0].text != "a" || got[1] != nil {
			t.Errorf("got %v", got)
		}
		b.Set(m, mail{[]*message{{}}})
	})
	wantError(t, err, gc.ErrBadType, "field Parts cannot be marshaled: a required field is missing")

	// The bytes mean nothing to another type, unless a function reads them.
	type addresses struct{ Parts []netip.Addr }
	_, err = savedAs[container.Box[mail], container.Box[addresses]](t, fill)
	wantError(t, err, gc.ErrBadType, "root.Parts[] was *message (as encoded bytes)")
	type lengths struct{ Parts []int }
	heap, err = savedAs[container.Box[mail], container.Box[lengths]](t, fill, gc.Convert(func(old []byte) (int, error) { return len(old), nil }))
	check(t, err)
	check(t, inRoot(heap, "root", func(m *gc.Mutator, b *container.Box[lengths]) {
		if got := b.Get(m).Parts; !reflect.DeepEqual(got, []int{1, 0}) {
			t.Errorf("got %v", got)
		}
	}))

	defer func() { wantError(t, recover().(error), gc.ErrMisuse, "has been used in a Box") }()
	container.RegisterEncoder(func(mail) ([]byte, error) { return nil, nil }, func([]byte) (mail, error) { return mail{}, nil })
}

// In each container, a conversion makes something of a zero that is stored, and nothing of
// the zeros in the room that is not in use.
func TestValuesAreMadeOnlyForTheElementsInUse(t *testing.T) {
	type point struct{ X, Y int32 }
	type was struct {
		Status int8
		At     point
		Note   container.String
		Count  container.String
		Unset  container.Box[int8]
	}
	type now struct {
		Status container.String
		At     gc.Field[point]
		Note   container.Vec[byte]
		Count  int64
		Unset  container.Box[*int8]
	}
	type all[T any] struct {
		Vec     container.Vec[T]
		Map     container.Map[int, T]
		Ordered container.OrderedMap[int, T]
	}
	const n, deleted = 9000, 100 // enough to divide the Map
	calls := 0
	heap, err := savedAs[all[was], all[now]](t, func(m *gc.Mutator, a *all[was]) {
		for i := range n + deleted {
			for _, w := range []*was{a.Vec.Push(m), a.Map.Put(m, i), a.Ordered.Put(m, i)} {
				w.Status, w.At = int8(i%2), point{int32(i), 1}
				w.Note.Set(m, strings.Repeat("n", i%3))
				w.Count.Set(m, strconv.Itoa(i))
			}
		}
		a.Vec.Truncate(m, n)
		for i := n; i < n+deleted; i++ {
			a.Map.Delete(m, i)
			a.Ordered.Delete(m, i)
		}
	},
		gc.ConvertField[now]("Status", func(old int8) (string, error) { calls++; return []string{"new", "paid"}[old], nil }),
		gc.Convert(func(old string) (int64, error) { return strconv.ParseInt(old, 10, 64) }))
	check(t, err)
	if calls%(3*n) != 0 {
		t.Errorf("%d calls for %d values", calls, 3*n)
	}
	check(t, inRoot(heap, "root", func(m *gc.Mutator, a *all[now]) {
		for i := range n {
			for _, got := range []*now{a.Vec.At(m, i), a.Map.Get(m, i), a.Ordered.Get(m, i)} {
				if !got.Status.Equal(m, []string{"new", "paid"}[i%2]) || *got.At.Get().In(m) != (point{int32(i), 1}) ||
					string(got.Note.Slice(m)) != strings.Repeat("n", i%3) || got.Count != int64(i) || got.Unset.Get(m) == nil {
					t.Fatalf("value %d is wrong", i)
				}
			}
		}
		for i := n; i < n+deleted; i++ {
			for _, got := range []*now{a.Vec.Push(m), a.Map.Put(m, i), a.Ordered.Put(m, i)} {
				if !reflect.ValueOf(got).Elem().IsZero() {
					t.Fatalf("new value %d is not zero", i)
				}
			}
		}
	}))
}
