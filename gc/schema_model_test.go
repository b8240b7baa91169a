package gc_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

// versions are a type and a later one. fill gives an old value random contents, and returns its model.
type versions struct {
	old, now reflect.Type
	fill     func(m *gc.Mutator, old reflect.Value) model
}

// A model reports whether a value is what it should have become: in the later type, or in the
// old one again after a rollback.
type model func(m *gc.Mutator, got reflect.Value, rolledBack bool) bool

// inventor makes random versions.
type inventor struct {
	*rand.Rand
	medium
	reversible bool // it makes only changes that can be rolled back
	spoil      bool // it may make changes that lose values, without declaring them
	inKey      bool // of a Go map

	*findings
}

// findings are what the inventor knows about the versions that it has made.
type findings struct {
	lost    []string // the fields that an error must name
	changes []gc.Change
	oneWay  bool // a rollback must be refused
	names   int
}

// widenings lists chains of types, in which each holds all the values of those before.
var widenings = [][]reflect.Type{
	typesOf(int8(0), int16(0), int32(0), int64(0)), typesOf(uint8(0), uint16(0), uint32(0), uint64(0)),
	typesOf(uint8(0), int16(0), float32(0), float64(0)), typesOf(uint16(0), uint32(0), int64(0)), typesOf(int32(0), float64(0)),
}

func typesOf(values ...any) (types []reflect.Type) {
	for _, v := range values {
		types = append(types, reflect.TypeOf(v))
	}
	return types
}

func (in inventor) loses() bool { return in.spoil && in.IntN(4) == 0 }

// leaf makes the versions of a type with no parts, which Go's own conversion is the model of.
func (in inventor) leaf(old, now reflect.Type, random func() reflect.Value) versions {
	if in.reversible {
		now = old
	}
	in.oneWay = in.oneWay || old != now
	return versions{old, now, func(_ *gc.Mutator, v reflect.Value) model {
		want := random().Convert(old)
		v.Set(want)
		return func(_ *gc.Mutator, got reflect.Value, _ bool) bool {
			return reflect.DeepEqual(got.Interface(), want.Convert(got.Type()).Interface())
		}
	}}
}

func (in inventor) number(field string) versions {
	chain := widenings[in.IntN(len(widenings))]
	i, j := in.IntN(len(chain)), in.IntN(len(chain))
	old, now := chain[min(i, j)], chain[max(i, j)]
	if old != now && in.loses() {
		old, now, in.lost = now, old, append(in.lost, field)
	}
	return in.leaf(old, now, func() reflect.Value {
		edges := []uint64{0, math.MaxUint64, 1 << 7, 1 << 15, 1 << 31, 1 << 63, in.Uint64(), in.Uint64()}
		return reflect.ValueOf(int64(edges[in.IntN(len(edges))] - in.Uint64N(2)))
	})
}

// goValue makes the versions of a type that only a Box can hold.
func (in inventor) goValue(depth int, field string) versions {
	switch choice := in.IntN(6); {
	case choice == 0 || in.inKey:
		now := typesOf("", []byte{})[in.IntN(2)]
		if in.inKey {
			now = reflect.TypeFor[string]()
		}
		return in.leaf(reflect.TypeFor[string](), now, func() reflect.Value { return reflect.ValueOf(strconv.Itoa(in.Int())) })
	case choice == 1 || depth == 0:
		return in.leaf(reflect.TypeFor[time.Time](), reflect.TypeFor[time.Time](), func() reflect.Value {
			return reflect.ValueOf(time.Unix(0, in.Int64()).UTC())
		})
	case choice == 2:
		return in.goMap(depth-1, field)
	case choice == 3:
		e := in.versions(depth-1, field)
		return versions{reflect.SliceOf(e.old), reflect.SliceOf(e.now), func(m *gc.Mutator, v reflect.Value) model {
			if n := in.IntN(4) - 1; n >= 0 {
				v.Set(reflect.MakeSlice(v.Type(), n, n))
			}
			isNil, n, elements := v.IsNil(), v.Len(), fillElements(m, v, e)
			return func(m *gc.Mutator, got reflect.Value, back bool) bool {
				return got.IsNil() == isNil && got.Len() == n && elements(m, got, back)
			}
		}}
	}
	return in.pointer(in.structure(depth - 1))
}

// pointer makes a pointer of a value, or keeps one.
func (in inventor) pointer(e versions) versions {
	if !in.reversible && in.IntN(2) == 0 {
		in.oneWay = true
		return versions{e.old, reflect.PointerTo(e.now), func(m *gc.Mutator, v reflect.Value) model {
			right := e.fill(m, v)
			return func(m *gc.Mutator, got reflect.Value, _ bool) bool {
				return !got.IsNil() && right(m, got.Elem(), false)
			}
		}}
	}
	return versions{reflect.PointerTo(e.old), reflect.PointerTo(e.now), func(m *gc.Mutator, v reflect.Value) model {
		if in.IntN(4) == 0 {
			return isZero
		}
		v.Set(reflect.New(e.old))
		right := e.fill(m, v.Elem())
		return func(m *gc.Mutator, got reflect.Value, back bool) bool {
			return !got.IsNil() && right(m, got.Elem(), back)
		}
	}}
}

func isZero(_ *gc.Mutator, got reflect.Value, _ bool) bool { return got.IsZero() }

func (in inventor) goMap(depth int, field string) versions {
	keys := in
	keys.inKey = true
	k, e := keys.versions(min(depth, 1), field), in.versions(depth, field)
	return versions{reflect.MapOf(k.old, e.old), reflect.MapOf(k.now, e.now), func(m *gc.Mutator, v reflect.Value) model {
		var entries [][2]model
		v.Set(reflect.MakeMap(v.Type()))
		for range in.IntN(3) {
			key, value := reflect.New(k.old).Elem(), reflect.New(e.old).Elem()
			if entry := [2]model{k.fill(m, key), e.fill(m, value)}; !v.MapIndex(key).IsValid() {
				v.SetMapIndex(key, value)
				entries = append(entries, entry)
			}
		}
		return func(m *gc.Mutator, got reflect.Value, back bool) bool {
			return got.Len() == len(entries) && !slices.ContainsFunc(entries, func(entry [2]model) bool {
				return !slices.ContainsFunc(got.MapKeys(), func(key reflect.Value) bool { return entry[0](m, key, back) && entry[1](m, got.MapIndex(key), back) })
			})
		}
	}}
}

// fixed makes the versions of types that cannot be made at run time. What fill returns checks
// the later one, and a rollback is not checked.
func fixed[Old, New any](fill func(*gc.Mutator, *Old) func(*gc.Mutator, *New) bool) versions {
	return versions{reflect.TypeFor[Old](), reflect.TypeFor[New](), func(m *gc.Mutator, v reflect.Value) model {
		right := fill(m, v.Addr().Interface().(*Old))
		return func(m *gc.Mutator, got reflect.Value, _ bool) bool { return right(m, got.Addr().Interface().(*New)) }
	}}
}

type (
	oldCell    struct{ Row, Column int8 }
	newCell    struct{ Sheet, Column, Row int32 }
	paddedCell struct {
		Row, Column int8
		_           struct{}
	}
	cellMap   = container.Map[oldCell, int16]
	paddedMap = container.Map[paddedCell, int16]
)

// fillCells returns a function that checks a later version of the Map.
func (in inventor) fillCells(m *gc.Mutator, t *cellMap) func(length int, get func(oldCell) (int16, bool)) bool {
	want := map[oldCell]int16{}
	for i := range int16(in.IntN(9)) {
		key := oldCell{int8(in.Int()), int8(in.Int())}
		*t.Put(m, key), want[key] = i, i
	}
	return func(length int, get func(oldCell) (int16, bool)) bool {
		for key, value := range want {
			if got, ok := get(key); !ok || got != value {
				return false
			}
		}
		return length == len(want)
	}
}

func found[V int16 | float32](p *V) (int16, bool) {
	if p == nil {
		return 0, false
	}
	return int16(*p), true
}

// reversibleContainer makes versions whose model checks a rollback too.
func (in inventor) reversibleContainer() versions {
	if in.IntN(2) == 0 {
		return fixed(func(m *gc.Mutator, s *container.String) func(*gc.Mutator, *container.String) bool {
			want := strconv.Itoa(in.Int())
			s.Set(m, want)
			return func(m *gc.Mutator, s *container.String) bool { return s.Equal(m, want) }
		})
	}
	return versions{reflect.TypeFor[cellMap](), reflect.TypeFor[paddedMap](), func(m *gc.Mutator, v reflect.Value) model {
		right := in.fillCells(m, v.Addr().Interface().(*cellMap))
		return func(m *gc.Mutator, got reflect.Value, _ bool) bool {
			if t, ok := got.Addr().Interface().(*cellMap); ok {
				return right(t.Len(), func(key oldCell) (int16, bool) { return found(t.Get(m, key)) })
			}
			t := got.Addr().Interface().(*paddedMap)
			return right(t.Len(), func(key oldCell) (int16, bool) { return found(t.Get(m, paddedCell{Row: key.Row, Column: key.Column})) })
		}
	}}
}

func (in inventor) container() versions {
	if in.reversible || in.IntN(3) == 0 {
		return in.reversibleContainer()
	}
	in.oneWay = true
	return []versions{
		fixed(func(m *gc.Mutator, v *container.Vec[uint8]) func(*gc.Mutator, *container.Vec[int32]) bool {
			var want []int32
			for range in.IntN(5) {
				want = append(want, in.Int32N(256))
				v.Append(m, uint8(want[len(want)-1]))
			}
			return func(m *gc.Mutator, v *container.Vec[int32]) bool { return slices.Equal(v.Slice(m), want) }
		}),
		fixed(func(m *gc.Mutator, t *cellMap) func(*gc.Mutator, *container.Map[newCell, float32]) bool {
			right := in.fillCells(m, t)
			return func(m *gc.Mutator, t *container.Map[newCell, float32]) bool {
				return right(t.Len(), func(key oldCell) (int16, bool) {
					return found(t.Get(m, newCell{Row: int32(key.Row), Column: int32(key.Column)}))
				})
			}
		}),
		fixed(func(m *gc.Mutator, f *gc.Field[oldUser]) func(*gc.Mutator, *gc.Field[newUser]) bool {
			p, age := must(gc.Register[oldUser](m.Heap())).New(m), int16(in.Int())
			p.In(m).Age = age
			p.In(m).Friend.Set(m, p)
			f.Set(m, p)
			hash := m.Hash(p.Ref())
			return func(m *gc.Mutator, f *gc.Field[newUser]) bool {
				u := f.Get().In(m)
				return u.Years == int64(age) && u.Friend.Get() == f.Get() && m.Hash(f.Get().Ref()) == hash
			}
		}),
		fixed(func(m *gc.Mutator, t *container.OrderedMap[int16, container.Box[oldCell]]) func(*gc.Mutator, *container.OrderedMap[int64, container.Box[newCell]]) bool {
			n := in.IntN(100)
			for i := range n {
				t.Put(m, int16(-i)).Set(m, oldCell{Row: int8(i), Column: -1})
			}
			return func(m *gc.Mutator, t *container.OrderedMap[int64, container.Box[newCell]]) bool {
				for i := range n {
					if box := t.Get(m, int64(-i)); box == nil || box.Get(m) != (newCell{Row: int32(i), Column: -1}) {
						return false
					}
				}
				return t.Len() == n
			}
		}),
	}[in.IntN(4)]
}

// fillElements returns the model of an array or a slice, whose later elements are zero.
func fillElements(m *gc.Mutator, v reflect.Value, e versions) model {
	var models []model
	for i := range v.Len() {
		models = append(models, e.fill(m, v.Index(i)))
	}
	return func(m *gc.Mutator, got reflect.Value, back bool) bool {
		for i := range got.Len() {
			if i < len(models) && !models[i](m, got.Index(i), back) || i >= len(models) && !got.Index(i).IsZero() {
				return false
			}
		}
		return got.Len() >= len(models)
	}
}

func (in inventor) array(depth int, field string) versions {
	if in.loses() { // the same numbers in other rows
		in.lost = append(in.lost, field)
		return versions{reflect.TypeFor[[2][3]int32](), reflect.TypeFor[[3][2]int32](), func(*gc.Mutator, reflect.Value) model { return isZero }}
	}
	e, n, more := in.versions(depth, field), 1+in.IntN(3), in.IntN(2)
	if in.reversible {
		more = 0
	}
	in.oneWay = in.oneWay || more > 0
	return versions{reflect.ArrayOf(n, e.old), reflect.ArrayOf(n+more, e.now), func(m *gc.Mutator, v reflect.Value) model { return fillElements(m, v, e) }}
}

func (in inventor) versions(depth int, field string) versions {
	switch choice := in.IntN(6); {
	case choice == 0 && depth > 0:
		return in.array(depth-1, field)
	case choice == 1 && depth > 0:
		return in.structure(depth - 1)
	case choice < 4 && in.medium == inBox:
		return in.goValue(depth, field)
	case choice == 2:
		return in.container()
	}
	return in.number(field)
}

func TestRandomTypesLoseNoValue(t *testing.T) {
	outcomes := map[string]int{}
	for seed := range map[bool]uint64{false: 900, true: 120}[testing.Short()] {
		in := inventor{
			Rand: rand.New(rand.NewPCG(seed, 0)), medium: []medium{inStruct, inBox}[seed%2],
			reversible: seed%3 == 0, spoil: seed%3 == 1, findings: &findings{changes: userChanges()},
		}
		t.Run(fmt.Sprint(in.medium, seed), func(t *testing.T) { outcomes[in.try(t)]++ })
	}
	if len(outcomes) != 3 && !t.Failed() {
		t.Errorf("the outcomes are %v", outcomes)
	}
}

// try upgrades a random value, restarts, and rolls back. It returns how far that got.
func (in inventor) try(t *testing.T) (outcome string) {
	var right model
	v := in.structure(3)
	check := func(back bool) func(*gc.Mutator, reflect.Value) {
		return func(m *gc.Mutator, got reflect.Value) {
			if !right(m, got, back) {
				t.Fatalf("a value is missing\nfrom %v\nto   %v", v.old, v.now)
			}
		}
	}
	path := in.save(t, v.old, func(m *gc.Mutator, old reflect.Value) { right = v.fill(m, old) })
	if in.lost != nil {
		_, err := in.reopen(t, path, v.now, in.changes, func(*gc.Mutator, reflect.Value) {})
		wantError(t, err, gc.ErrBadType, in.lost...)
		return "refused"
	}
	for range 2 {
		var err error
		if path, err = in.reopen(t, path, v.now, in.changes, check(false)); err != nil {
			t.Fatalf("%v\nfrom %v\nto   %v", err, v.old, v.now)
		}
	}
	_, err := in.reopen(t, path, v.old, []gc.Change{gc.DropUnknown()}, check(true))
	if in.oneWay {
		wantError(t, err, gc.ErrBadType)
		return "upgraded"
	}
	if err != nil {
		t.Fatalf("%v\nfrom %v\nto   %v", err, v.now, v.old)
	}
	return "rolled back"
}
