package codec

import (
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
	"unsafe"
)

// wider lists, for each type with no parts, the others that hold all its values.
var wider = [][]any{
	{false}, {""}, {time.Time{}}, {0, int64(0)}, {uint(0), uint64(0)}, {0.0}, {0i},
	{int8(0), int16(0), int32(0), 0, float32(0), 0.0},
	{uint8(0), int16(0), uint16(0), int32(0), uint32(0), 0, uint(0), float32(0), 0.0},
	{int16(0), int32(0), 0, float32(0), 0.0},
	{uint16(0), int32(0), uint32(0), 0, uint(0), float32(0), 0.0},
	{int32(0), 0, 0.0}, {uint32(0), 0, uint(0), 0.0}, {float32(0), 0.0}, {complex64(0), 0i},
}

// versions is a type, a later version of it, and the model of how a value is converted.
type versions struct {
	old, now reflect.Type
	convert  func(old, now reflect.Value)
}

// inventor makes random versions. If spoil is set, it may make one change that loses
// values, and then notes the name of the innermost field around that.
type inventor struct {
	*rand.Rand
	spoil   bool
	spoiled string
	fields  int
}

func (in *inventor) versions(depth int, field string, key bool) versions {
	choice := in.IntN(8)
	switch {
	case depth == 0 || choice == 0:
		return in.leaf(field)
	case choice > 4:
		return in.structs(depth-1, key)
	}
	e := in.versions(depth-1, field, key)
	each := func(old, now reflect.Value) {
		for i := range old.Len() {
			e.convert(old.Index(i), now.Index(i))
		}
	}
	unlessNil := func(convert func(old, now reflect.Value)) func(old, now reflect.Value) {
		return func(old, now reflect.Value) {
			if !old.IsNil() {
				convert(old, now)
			}
		}
	}
	switch n := in.IntN(3); {
	case choice == 1 || key:
		return versions{reflect.ArrayOf(n, e.old), reflect.ArrayOf(n+in.IntN(2), e.now), each}
	case choice == 2:
		return versions{reflect.SliceOf(e.old), reflect.SliceOf(e.now), unlessNil(func(old, now reflect.Value) {
			now.Set(reflect.MakeSlice(now.Type(), old.Len(), old.Len()))
			each(old, now)
		})}
	case choice == 3:
		return versions{reflect.PointerTo(e.old), reflect.PointerTo(e.now), unlessNil(func(old, now reflect.Value) {
			now.Set(e.converted(old.Elem()).Addr())
		})}
	}
	k := in.versions(min(depth-1, 1), field, true)
	return versions{reflect.MapOf(k.old, e.old), reflect.MapOf(k.now, e.now), unlessNil(func(old, now reflect.Value) {
		now.Set(reflect.MakeMap(now.Type()))
		for key, value := range old.Seq2() {
			now.SetMapIndex(k.converted(key), e.converted(value))
		}
	})}
}

func (v versions) converted(old reflect.Value) reflect.Value {
	now := reflect.New(v.now).Elem()
	v.convert(old, now)
	return now
}

func (in *inventor) leaf(field string) versions {
	row := wider[in.IntN(len(wider))]
	now := row[in.IntN(len(row))]
	if other := wider[in.IntN(len(wider))][0]; in.spoil && !slices.Contains(row, other) {
		now, in.spoil, in.spoiled = other, false, field
	}
	return versions{reflect.TypeOf(row[0]), reflect.TypeOf(now), func(old, now reflect.Value) { now.Set(old.Convert(now.Type())) }}
}

func (in *inventor) name() string {
	in.fields++
	return fmt.Sprintf("%c%dx", 'A'+in.IntN(26), in.fields)
}

func (in *inventor) structs(depth int, key bool) versions {
	var old, now []reflect.StructField
	var converts []func(old, now reflect.Value)
	for range in.IntN(6) {
		was, name, tag, choice := in.name(), in.name(), "", in.IntN(6)
		switch {
		case choice == 0:
			now = append(now, reflect.StructField{Name: name, Type: (&inventor{Rand: in.Rand}).versions(depth, "", key).now})
			continue
		case choice == 1 && !key:
			old = append(old, reflect.StructField{Name: was, Type: (&inventor{Rand: in.Rand}).versions(depth, "", key).old})
			continue
		case choice < 4:
			tag = `heapkit:"was=` + was + `"`
		default:
			name = was
		}
		v := in.versions(depth, name, key)
		old = append(old, reflect.StructField{Name: was, Type: v.old})
		now = append(now, reflect.StructField{Name: name, Type: v.now, Tag: reflect.StructTag(tag)})
		converts = append(converts, func(old, now reflect.Value) { v.convert(old.FieldByName(was), now.FieldByName(name)) })
	}
	in.Shuffle(len(now), func(i, j int) { now[i], now[j] = now[j], now[i] })
	return versions{reflect.StructOf(old), reflect.StructOf(now), func(old, now reflect.Value) {
		for _, convert := range converts {
			convert(old, now)
		}
	}}
}

func (in *inventor) value(t reflect.Type) reflect.Value {
	v, n := reflect.New(t).Elem(), in.IntN(5)-1
	bits := []uint64{0, math.MaxUint64, 1 << 7, 1 << 15, 1 << 31, 1 << 63, in.Uint64()}[in.IntN(7)] - in.Uint64N(2)
	switch k := t.Kind(); {
	case v.CanInt():
		v.SetInt(int64(bits))
	case v.CanUint():
		v.SetUint(bits)
	case v.CanFloat():
		v.SetFloat(in.NormFloat64())
	case v.CanComplex():
		v.SetComplex(complex(in.NormFloat64(), in.NormFloat64()))
	case k == reflect.Bool:
		v.SetBool(n > 1)
	case k == reflect.String:
		v.SetString(strings.Repeat(fmt.Sprint(bits), n*n))
	case isTime(t):
		v.Set(reflect.ValueOf(time.Unix(0, int64(bits)).UTC()))
	case k == reflect.Struct:
		for _, field := range v.Fields() {
			field.Set(in.value(field.Type()))
		}
	case k == reflect.Array || k == reflect.Slice && n >= 0:
		if k == reflect.Slice {
			v.Set(reflect.MakeSlice(t, n, n))
		}
		for i := range v.Len() {
			v.Index(i).Set(in.value(t.Elem()))
		}
	case k == reflect.Pointer && n >= 0:
		v.Set(in.value(t.Elem()).Addr())
	case k == reflect.Map && n >= 0:
		v.Set(reflect.MakeMap(t))
		for range n {
			v.SetMapIndex(in.value(t.Key()), in.value(t.Elem()))
		}
	}
	return v
}

// codecFor stands in for For, with a type that has no name. A Codec only passes its *T on.
func codecFor(t reflect.Type) *Codec[struct{}] { return (*Codec[struct{}])(compile(t)) }

func pointerTo(v reflect.Value) *struct{} { return (*struct{})(unsafe.Pointer(v.UnsafeAddr())) }

func TestRandomChangesAgreeWithGo(t *testing.T) {
	refused := 0
	for seed := range map[bool]uint64{false: 1500, true: 200}[testing.Short()] {
		in := &inventor{Rand: rand.New(rand.NewPCG(seed, 0)), spoil: seed%4 == 0}
		v := in.structs(3, false)
		old, now := codecFor(v.old), codecFor(v.now)
		recode, err := now.Recoder(old.Form())
		if in.spoiled != "" {
			wantError(t, err, in.spoiled)
			refused++
			continue
		} else if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		for range 4 {
			value, got := in.value(v.old), in.value(v.now)
			encoded := old.Append(nil, pointerTo(value))
			if size := must(old.Size(pointerTo(value))); size != len(encoded) {
				t.Fatalf("seed %d: %d bytes, and Size said %d", seed, len(encoded), size)
			}
			err := now.Decode(pointerTo(got), must(recode(nil, encoded)))
			if want := v.converted(value); err != nil || !reflect.DeepEqual(got.Interface(), want.Interface()) {
				t.Fatalf("seed %d: %v\nfrom %#v\ngot  %#v\nwant %#v", seed, err, value, got, want)
			}
		}
	}
	if refused < 10 {
		t.Errorf("only %d changes were to be refused", refused)
	}
}
