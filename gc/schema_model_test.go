package gc_test

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strconv"
	"testing"
	"unsafe"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

// versions are a type and a later one. fill gives an old value random contents, and returns
// the model: a function that reports whether a new value is what it should have become.
type versions struct {
	old, now reflect.Type
	fill     func(m *gc.Mutator, old reflect.Value) model
}

type model func(m *gc.Mutator, now reflect.Value) bool

// inventor makes random versions. If spoil is set it may make one change that loses values,
// and then names the field.
type inventor struct {
	*rand.Rand
	spoil   bool
	spoiled string
	fields  int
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

func (in *inventor) number(field string) versions {
	chain := widenings[in.IntN(len(widenings))]
	i, j := in.IntN(len(chain)), in.IntN(len(chain))
	old, now := chain[min(i, j)], chain[max(i, j)]
	if in.spoil && in.spoiled == "" && old != now {
		old, now, in.spoiled = now, old, field
	}
	return versions{old, now, func(_ *gc.Mutator, v reflect.Value) model {
		v.Set(reflect.ValueOf(int64(in.Uint64())).Convert(old))
		want := v.Convert(now).Interface()
		return func(_ *gc.Mutator, got reflect.Value) bool { return got.Interface() == want }
	}}
}

// fixed makes the versions of types that cannot be made at run time.
func fixed[Old, New any](fill func(*gc.Mutator, *Old) func(*gc.Mutator, *New) bool) versions {
	return versions{reflect.TypeFor[Old](), reflect.TypeFor[New](), func(m *gc.Mutator, v reflect.Value) model {
		right := fill(m, v.Addr().Interface().(*Old))
		return func(m *gc.Mutator, got reflect.Value) bool { return right(m, got.Addr().Interface().(*New)) }
	}}
}

type (
	oldCell struct{ Row, Column int8 }
	newCell struct{ Sheet, Column, Row int32 }
)

func (in *inventor) container() versions {
	return []versions{
		fixed(func(m *gc.Mutator, s *container.String) func(*gc.Mutator, *container.String) bool {
			want := strconv.Itoa(in.Int())
			s.Set(m, want)
			return func(m *gc.Mutator, s *container.String) bool { return s.Equal(m, want) }
		}),
		fixed(func(m *gc.Mutator, v *container.Vec[uint8]) func(*gc.Mutator, *container.Vec[int32]) bool {
			var want []int32
			for range in.IntN(5) {
				want = append(want, in.Int32N(256))
				v.Append(m, uint8(want[len(want)-1]))
			}
			return func(m *gc.Mutator, v *container.Vec[int32]) bool { return slices.Equal(v.Slice(m), want) }
		}),
		fixed(func(m *gc.Mutator, t *container.Map[oldCell, int16]) func(*gc.Mutator, *container.Map[newCell, float32]) bool {
			want := map[newCell]float32{}
			for i := range in.IntN(9) {
				key := oldCell{int8(in.Int()), int8(in.Int())}
				*t.Put(m, key), want[newCell{Row: int32(key.Row), Column: int32(key.Column)}] = int16(i), float32(i)
			}
			return func(m *gc.Mutator, t *container.Map[newCell, float32]) bool {
				for key, value := range want {
					if got := t.Get(m, key); got == nil || *got != value {
						return false
					}
				}
				return t.Len() == len(want)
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
	}[in.IntN(5)]
}

func (in *inventor) array(depth int, field string) versions {
	e, n := in.versions(depth, field), 1+in.IntN(3)
	longer := n
	if e.now.Kind() != reflect.Array {
		longer += in.IntN(2)
	} else if leaf := e.now.Elem().Kind(); leaf != reflect.Struct { // rows of numbers must keep their length
		return e
	}
	return versions{reflect.ArrayOf(n, e.old), reflect.ArrayOf(longer, e.now), func(m *gc.Mutator, v reflect.Value) model {
		var models []model
		for i := range n {
			models = append(models, e.fill(m, v.Index(i)))
		}
		return func(m *gc.Mutator, got reflect.Value) bool {
			for i, right := range models {
				if !right(m, got.Index(i)) {
					return false
				}
			}
			return longer == n || got.Index(n).IsZero()
		}
	}}
}

func (in *inventor) name() string {
	in.fields++
	return fmt.Sprintf("F%dx", in.fields)
}

func (in *inventor) structure(depth int) versions {
	type part struct {
		versions
		old, now string // or empty
	}
	var parts []part
	var old, now []reflect.StructField
	for i := range 1 + in.IntN(5) {
		p, tag, spoil := part{now: in.name()}, "", in.spoil
		p.old = p.now
		switch choice := in.IntN(6); {
		case choice == 0:
			p.old = in.name()
			tag = `heapkit:"was=` + p.old + `"`
		case choice == 1 && i > 0:
			p.old, in.spoil = "", false
		case choice == 2 && i > 0:
			p.now, in.spoil = "", false
		}
		p.versions, in.spoil = in.versions(depth, p.now), spoil
		if parts = append(parts, p); p.old != "" {
			old = append(old, reflect.StructField{Name: p.old, Type: p.versions.old})
		}
		if p.now != "" {
			now = slices.Insert(now, in.IntN(len(now)+1), reflect.StructField{Name: p.now, Type: p.versions.now, Tag: reflect.StructTag(tag)})
		}
	}
	return versions{reflect.StructOf(old), reflect.StructOf(now), func(m *gc.Mutator, v reflect.Value) model {
		models := map[string]model{}
		for _, p := range parts {
			models[p.now] = func(_ *gc.Mutator, got reflect.Value) bool { return got.IsZero() }
			if p.old != "" {
				models[p.now] = p.fill(m, v.FieldByName(p.old))
			}
		}
		return func(m *gc.Mutator, got reflect.Value) bool {
			return !slices.ContainsFunc(now, func(f reflect.StructField) bool { return !models[f.Name](m, got.FieldByName(f.Name)) })
		}
	}}
}

func (in *inventor) versions(depth int, field string) versions {
	switch choice := in.IntN(6); {
	case choice == 0 && depth > 0:
		return in.array(depth-1, field)
	case choice == 1 && depth > 0:
		return in.structure(depth - 1)
	case choice == 2:
		return in.container()
	}
	return in.number(field)
}

// valueOf returns the object that a root holds, in place.
func valueOf(m *gc.Mutator, root *gc.Root[gc.Object], t reflect.Type) reflect.Value {
	return reflect.NewAt(t, unsafe.Pointer(&m.Data(root.Get(m).Ref())[t.Align()/8*4])).Elem()
}

func TestRandomTypesConvertAsTheModelSays(t *testing.T) {
	refused := 0
	for seed := range map[bool]uint64{false: 200, true: 30}[testing.Short()] {
		in := &inventor{Rand: rand.New(rand.NewPCG(seed, 0)), spoil: seed%4 == 0}
		v := in.structure(3)
		var right model
		path := saved(t, func(m *gc.Mutator) {
			root := must(gc.NamedRoot[gc.Object](m, "root"))
			root.Set(m, gc.Ptr[gc.Object](must(gc.RegisterType(m.Heap(), v.old)).New(m)))
			right = v.fill(m, valueOf(m, root, v.old))
		})
		heap, err := gc.Open(path, gc.Options{MaxSize: 1 << 20, Schema: gc.Schema{"root": v.now}})
		if in.spoiled != "" {
			wantError(t, err, gc.ErrBadType, in.spoiled)
			refused++
			continue
		} else if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		do(t, closeLater(t, heap), func(m *gc.Mutator) {
			if !right(m, valueOf(m, must(gc.NamedRoot[gc.Object](m, "root")), v.now)) {
				t.Fatalf("seed %d: the values differ\nfrom %v\nto   %v", seed, v.old, v.now)
			}
		})
	}
	if refused == 0 {
		t.Error("no change was one to refuse")
	}
}
