package container_test

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

// point has padding, a blank field and a float, in all of which equal keys may differ.
type point struct {
	Layer uint8
	X     float64
	_     int16
	Y     [2]int16
	Z     complex64
}

type name string

type box struct{ N int }

// shelf nests the containers in a struct and in each other.
type shelf struct {
	Title   container.String
	Numbers container.Vec[int32]
	Boxes   container.Vec[gc.Field[box]]
	Lines   container.Vec[container.String]
	Counts  container.Map[int64, int]
	Places  container.Map[point, gc.Field[box]]
	Lists   container.Map[name, container.Vec[uint16]]
	Tables  container.Map[string, container.Map[uint8, container.String]]
}

// plain is the same in Go.
type plain struct {
	title   string
	numbers []int32
	boxes   []int
	lines   []string
	counts  map[int64]int
	places  map[point]int
	lists   map[name][]uint16
	tables  map[string]map[uint8]string
}

func newPlain() *plain {
	return &plain{counts: map[int64]int{}, places: map[point]int{}, lists: map[name][]uint16{}, tables: map[string]map[uint8]string{}}
}

// read copies a shelf, and checks that each key that a map yields is found.
func read(t *testing.T, m *gc.Mutator, s *shelf) *plain {
	p := newPlain()
	p.title, p.numbers = s.Title.Get(m), slices.Clone(s.Numbers.Slice(m))
	for _, b := range s.Boxes.All(m) {
		p.boxes = append(p.boxes, b.Get().In(m).N)
	}
	for _, line := range s.Lines.All(m) {
		p.lines = append(p.lines, line.Get(m))
	}
	p.counts = readMap(t, m, &s.Counts, func(n *int) int { return *n })
	p.places = readMap(t, m, &s.Places, func(b *gc.Field[box]) int { return b.Get().In(m).N })
	p.lists = readMap(t, m, &s.Lists, func(v *container.Vec[uint16]) []uint16 { return slices.Clone(v.Slice(m)) })
	p.tables = readMap(t, m, &s.Tables, func(table *container.Map[uint8, container.String]) map[uint8]string {
		return readMap(t, m, table, func(s *container.String) string { return s.Get(m) })
	})
	return p
}

func readMap[K comparable, V, P any](t *testing.T, m *gc.Mutator, from *container.Map[K, V], convert func(*V) P) map[K]P {
	to := map[K]P{}
	for key, value := range from.All(m) {
		if to[key] = convert(value); from.Get(m, key) != value {
			t.Errorf("key %v is not found", key)
		}
	}
	if len(to) != from.Len() {
		t.Errorf("%d keys, and Len is %d", len(to), from.Len())
	}
	return to
}

func (p *plain) equal(q *plain) bool {
	return p.title == q.title && slices.Equal(p.numbers, q.numbers) && slices.Equal(p.boxes, q.boxes) && slices.Equal(p.lines, q.lines) &&
		maps.Equal(p.counts, q.counts) && maps.Equal(p.places, q.places) &&
		maps.EqualFunc(p.lists, q.lists, slices.Equal) && maps.EqualFunc(p.tables, q.tables, maps.Equal)
}

// change makes one random change to both, and reports whether their answers agree.
func change(rng *rand.Rand, m *gc.Mutator, s *shelf, p *plain) bool {
	n, boxes := rng.IntN(1000), must(gc.Register[box](m.Heap()))
	newBox := func() gc.Ptr[box] { b := boxes.New(m); b.In(m).N = n; return b }
	text := strings.Repeat(fmt.Sprint(n%150), n%150%7*n%150%60)
	place := point{Layer: uint8(n % 3), X: math.Copysign(float64(n%5), float64(n%2)-0.5), Y: [2]int16{1, int16(n % 7)}}
	switch rng.IntN(16) {
	case 0:
		s.Title.Set(m, text)
		p.title = text
		return s.Title.Equal(m, text) && !s.Title.Equal(m, text+"x") && s.Title.Len(m) == len(text)
	case 1:
		k := min(len(p.numbers), n%5)
		s.Numbers.Append(m, s.Numbers.Slice(m)[:k]...)
		*s.Numbers.Push(m) += int32(n)
		p.numbers = append(append(p.numbers, p.numbers[:k]...), int32(n))
	case 2:
		s.Boxes.Push(m).Set(m, newBox())
		p.boxes = append(p.boxes, n)
	case 3:
		line := s.Lines.Push(m)
		wasEmpty := line.Len(m) == 0
		line.Share(m, &s.Title)
		p.lines = append(p.lines, p.title)
		return wasEmpty
	case 4:
		i := rng.IntN(len(p.boxes) + 1)
		j := min(i+n%2, len(p.boxes))
		s.Boxes.Delete(m, i, j)
		s.Lines.Truncate(m, max(0, len(p.lines)-n%2))
		p.boxes, p.lines = slices.Delete(p.boxes, i, j), p.lines[:max(0, len(p.lines)-n%2)]
	case 5, 6:
		*s.Counts.Put(m, int64(n%300)<<40)++
		p.counts[int64(n%300)<<40]++
	case 7:
		return remove(m, &s.Counts, p.counts, int64(n%300)<<40) && remove(m, &s.Places, p.places, place)
	case 8:
		s.Places.Put(m, place).Set(m, newBox())
		p.places[place] = n
	case 9, 10:
		s.Lists.Put(m, name(text)).Append(m, uint16(n))
		p.lists[name(text)] = append(p.lists[name(text)], uint16(n))
	case 11, 12:
		return remove(m, &s.Lists, p.lists, name(text))
	case 13:
		key := text[:min(len(text), 2)]
		if s.Tables.Put(m, key).Put(m, uint8(n)).Set(m, text); p.tables[key] == nil {
			p.tables[key] = map[uint8]string{}
		}
		p.tables[key][uint8(n)] = text
	case 14:
		for key := range s.Counts.All(m) { // deleting this key and another, as Go allows
			if _, ok := p.counts[key]; !ok {
				return false
			} else if key>>40%40 == int64(n) {
				remove(m, &s.Counts, p.counts, key)
				remove(m, &s.Counts, p.counts, key+1<<40)
			}
		}
	case 15:
		s.Numbers.Grow(m, n%20)
		s.Tables.Grow(m, n%20)
		if s.Places.Grow(m, n%20); n < 10 {
			s.Numbers.Clear(m)
			s.Lists.Clear(m)
			p.numbers, p.lists = nil, map[name][]uint16{}
		}
	}
	return true
}

func remove[K comparable, V, P any](m *gc.Mutator, from *container.Map[K, V], model map[K]P, key K) bool {
	_, had := model[key]
	delete(model, key)
	return (from.Get(m, key) != nil) == had && from.Delete(m, key) == had && from.Get(m, key) == nil
}

// withShelf calls f with the heap's shelf, which it makes if there is none.
func withShelf(heap *gc.Heap, f func(*gc.Mutator, *shelf)) error {
	return inRoot(heap, "shelf", f)
}

func TestContainersAgreeWithGo(t *testing.T) {
	var all []gc.Options
	for _, c := range gc.Collectors() {
		all = append(all, gc.Options{Collector: c}, gc.Options{Collector: c, Stress: true}, gc.Options{Collector: c, Debug: true})
	}
	all = append(all, gc.Options{RememberedSet: gc.SlotSet, Stress: true}, gc.Options{RememberedSet: gc.ObjectSet, Stress: true})
	for i, o := range all {
		t.Run(fmt.Sprintf("%v/%d", o.Collector, i), func(t *testing.T) {
			o.MaxSize = 1 << 20
			if i%2 == 1 {
				container.LimitTables(t, 32)
			}
			rng, model, sorted := rand.New(rand.NewPCG(uint64(i), 0)), newPlain(), newPlainCabinet()
			keyed := newPlainDrawer()
			heap, path := must(gc.New(o)), filepath.Join(t.TempDir(), "shelf.heap")
			defer func() { heap.Close() }()
			rounds := map[bool]int{false: 150, true: 30}[testing.Short()]
			for round := 1; round <= rounds; round++ {
				check(t, withShelf(heap, func(m *gc.Mutator, s *shelf) {
					if got := read(t, m, s); !got.equal(model) {
						t.Fatalf("round %d:\ngot  %v\nwant %v", round, got, model)
					}
					for range 40 {
						if !change(rng, m, s, model) {
							t.Fatalf("round %d: an answer differs", round)
						}
					}
				}))
				check(t, inRoot(heap, "cabinet", func(m *gc.Mutator, c *cabinet) {
					c.compare(t, m, sorted)
					for range 40 {
						c.change(t, rng, m, sorted)
					}
				}))
				check(t, inRoot(heap, "drawer", func(m *gc.Mutator, d *drawer) {
					d.compare(t, m, keyed)
					for range 40 {
						if !d.change(rng, m, keyed) {
							t.Fatalf("round %d: an answer from the drawer differs", round)
						}
					}
				}))
				if open := []func(string, gc.Options) (*gc.Heap, error){gc.Open, gc.OpenTrusted}; round%(rounds/3) == 0 {
					check(t, heap.Save(path))
					heap.Close()
					heap = must(open[round/(rounds/3)%2](path, o))
				}
			}
			check(t, heap.Verify())
		})
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
