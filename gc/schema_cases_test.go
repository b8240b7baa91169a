package gc_test

import (
	"database/sql"
	"errors"
	"maps"
	"reflect"
	"strconv"
	"testing"
	"unsafe"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/codec"
)

// An array of boxedByte stands for the bytes of a container.Box whose type is chosen at run
// time, so that a case costs no compiling. Only one type has that place at a time.
type boxedByte byte

var boxedType reflect.Type

func (*boxedByte) Encodes() reflect.Type { return boxedType }

// medium is a way to keep a value in the root of a heap.
type medium string

const (
	inStruct medium = "struct"
	inBox    medium = "box"
)

// rootType returns the type of the root's object for a value of type t.
func (in medium) rootType(t reflect.Type) reflect.Type {
	if in == inStruct {
		return t
	}
	boxedType = t
	return reflect.TypeFor[gc.Array[boxedByte]]()
}

func rootData(m *gc.Mutator) []byte {
	return m.Data(must(gc.NamedRoot[gc.Object](m, "root")).Get(m).Ref())
}

// inPlace returns the object that the root holds.
func inPlace(m *gc.Mutator, t reflect.Type) reflect.Value {
	return reflect.NewAt(t, unsafe.Pointer(&rootData(m)[t.Align()/8*4])).Elem()
}

// save returns a snapshot whose root holds a value that fill has set.
func (in medium) save(t *testing.T, of reflect.Type, fill func(*gc.Mutator, reflect.Value)) string {
	rootType := in.rootType(of)
	return saved(t, func(m *gc.Mutator) {
		root, k := must(gc.NamedRoot[gc.Object](m, "root")), must(gc.RegisterType(m.Heap(), rootType))
		if in == inStruct {
			root.Set(m, gc.Ptr[gc.Object](k.New(m)))
			fill(m, inPlace(m, of))
			return
		}
		value, c := reflect.New(of), must(codec.For(of))
		fill(m, value.Elem())
		prepared := must(c.Prepare(value.UnsafePointer()))
		root.Set(m, gc.Ptr[gc.Object](k.NewArray(m, prepared.Size)))
		must(0, c.Encode(rootData(m), value.UnsafePointer(), prepared))
	})
}

// reopen opens a snapshot with another type, checks its value, and returns it saved again.
func (in medium) reopen(t *testing.T, path string, as reflect.Type, changes []gc.Change, check func(*gc.Mutator, reflect.Value)) (string, error) {
	t.Helper()
	heap, err := gc.Open(path, gc.Options{MaxSize: 1 << 20, Schema: gc.Schema{"root": in.rootType(as)}, Changes: changes})
	if err != nil {
		return "", err
	}
	defer heap.Close()
	do(t, heap, func(m *gc.Mutator) {
		if in == inStruct {
			check(m, inPlace(m, as))
			return
		}
		value := reflect.New(as)
		must(0, must(codec.For(as)).Decode(value.UnsafePointer(), rootData(m)))
		check(m, value.Elem())
	})
	must(0, errors.Join(heap.Verify(), heap.Save(path+"'")))
	return path + "'", nil
}

// version is one release of a program: the value that it should find, and its changes. If
// refused is set, it should instead get an error with each of those texts.
type version struct {
	value   reflect.Value
	changes []gc.Change
	refused []string
}

func has[T any](value T, changes ...gc.Change) version {
	return version{value: reflect.ValueOf(value), changes: changes}
}

func refuses[T any](texts ...string) version {
	return version{value: reflect.ValueOf(*new(T)), refused: texts}
}

func (v version) with(changes ...gc.Change) version {
	v.changes = changes
	return v
}

// history has the first version save its value, and each later one open what the one before saved.
func (in medium) history(t *testing.T, versions []version) {
	path := in.save(t, versions[0].value.Type(), func(_ *gc.Mutator, v reflect.Value) { v.Set(versions[0].value) })
	for i, v := range versions[1:] {
		check := func(_ *gc.Mutator, got reflect.Value) {
			if !reflect.DeepEqual(got.Interface(), v.value.Interface()) {
				t.Errorf("version %d has %+v, want %+v", i+2, got, v.value)
			}
		}
		next, err := in.reopen(t, path, v.value.Type(), v.changes, check)
		if v.refused != nil {
			wantError(t, err, gc.ErrBadType, v.refused...)
			continue
		}
		if err == nil { // a restart of the same version changes nothing
			path, err = in.reopen(t, next, v.value.Type(), v.changes, check)
		}
		if err != nil {
			t.Fatalf("version %d: %v", i+2, err)
		}
	}
}

type (
	Model   struct{ ID int64 }
	Stamped struct{ ID, At int64 }
	Base    struct{ Model }
	Other   struct{ ID int64 }
	flat    struct{ ID, Total int64 }
	embeds  struct {
		Model
		Total int64
	}
	prices  struct{ Price, Total int64 }
	chained struct {
		Total int64 `heapkit:"was=Price"`
		Gross int64 `heapkit:"was=Total"`
	}
	swapped struct {
		Price int64 `heapkit:"was=Total"`
		Total int64 `heapkit:"was=Price"`
	}
	cents struct{ Cents int64 }
	price struct {
		Price int64 `heapkit:"was=Cents"`
	}
	amount struct {
		Amount int64 `heapkit:"was=Price,was=Cents"`
	}
	misspelt struct {
		Price int64 `heapkit:"was=Cent"`
	}
	mills struct {
		Mills int64 `heapkit:"was=Cents"`
	}
	level int8
)

func widenNull(old sql.NullInt32) (sql.NullInt64, error) {
	return sql.NullInt64{Int64: int64(old.Int32), Valid: old.Valid}, nil
}

// histories is the one table of changes, for structs in the heap and in a Box alike.
func histories() map[string][]version {
	type (
		total  struct{ Total int64 }
		taxed  struct{ Total, Tax int64 }
		nested struct {
			Base
			Total int64
		}
		stamped struct {
			Stamped
			Total int64
		}
		shadowed struct {
			Model
			ID, Total int64
		}
		twice struct {
			Model
			Other
			Total int64
		}
		across struct {
			Total int64 `heapkit:"was=ID"`
			Inner
		}
		reused struct {
			Price int64 `heapkit:"was=Cents"`
			Cents bool
		}
		replaced struct {
			Total int64 `heapkit:"was=Price"`
		}
		addressed struct {
			Home  Model
			Total int64
		}
	)
	unknown, toMills := gc.DropUnknown(), gc.ConvertField[mills]("Cents", func(c int64) (int64, error) { return 10 * c, nil })
	toLevel := gc.Convert(func(old int64) (level, error) {
		if old > 100 {
			return 0, errors.New("no such level as " + strconv.FormatInt(old, 10))
		}
		return level(old), nil
	})
	toDollars := gc.ConvertField[field[float64]]("Changed", func(c int32) (float64, error) { return float64(c) / 100, nil })
	return map[string][]version{
		"a field is added": {has(total{9}), has(taxed{9, 0})},
		"a field is removed": {
			has(taxed{9, 1}), refuses[total]("root.Tax (int64) has no place in gc_test.total", `gc.Drop[gc_test.total]("Tax")`, "was=Tax"),
			has(total{9}, gc.Drop[total]("Tax")),
		},
		"a rename onto a field that is kept": {
			has(prices{1, 2}), refuses[replaced]("root.Price (int64) is stored beside a field Total", `("Price") or`, `("Total")`),
			has(replaced{2}, gc.Drop[replaced]("Price")),
		},
		"a struct is removed": {
			has(addressed{Model{1}, 2}), refuses[flat]("root.Home (a struct)"), has(flat{0, 2}, gc.Drop[flat]("Home")),
		},
		"a drop is for one struct": {has(field[taxed]{}), refuses[field[total]]("root.Changed.Tax").with(gc.Drop[field[total]]("Tax"))},
		"a field with no values is removed": {
			has(struct {
				Total int64
				Mark  struct{}
				_     int64
			}{Total: 9}), has(total{9}),
		},
		"every loss is listed": {
			has(struct{ A, B, C, D int64 }{}), refuses[struct{ A, B int32 }]("root.A was int64", "root.B was int64", "root.C (", "root.D ("),
		},

		"into an embedded struct and out": {has(flat{41, 9}), has(embeds{Model{41}, 9}), has(nested{Base{Model{41}}, 9}), has(flat{41, 9})},
		"an embedded type is renamed": {
			has(embeds{Model{41}, 9}), has(stamped{Stamped{41, 0}, 9}), refuses[embeds]("root.Stamped.At"), has(embeds{Model{41}, 9}, gc.Drop[Model]("At")),
		},
		"an embedded struct is removed": {has(embeds{Model{41}, 9}), refuses[total]("root.Model (a struct)"), has(total{9}, gc.Drop[total]("Model"))},
		"a name is shadowed":            {has(embeds{Model{41}, 9}), has(shadowed{Model{41}, 0, 9}), refuses[embeds]("root.ID (")},
		"two embedded structs may take a field": {
			has(flat{41, 9}), refuses[twice]("root.ID ("), refuses[twice]("root.ID (").with(unknown), has(embeds{Model{41}, 9}), has(twice{Model{41}, Other{}, 9}),
		},

		"a rename, rolled back":     {has(cents{999}), has(price{999}), has(cents{999}), has(price{999}), has(struct{ Price int64 }{999})},
		"a rename with no tag":      {has(cents{999}), refuses[struct{ Price int64 }]("root.Cents"), refuses[struct{ Price int64 }]("root.Cents").with(unknown)},
		"a misspelt tag":            {has(cents{999}), refuses[misspelt]("root.Cents"), refuses[misspelt]("root.Cents").with(unknown)},
		"a version is skipped":      {has(cents{999}), has(amount{999}), has(cents{999})},
		"two renames in turn":       {has(cents{999}), has(price{999}), has(amount{999}), has(price{999})},
		"a chain of renames":        {has(prices{1, 2}), has(chained{1, 2}), has(prices{1, 2})},
		"a swap":                    {has(prices{1, 2}), has(swapped{2, 1}), refuses[prices]("root.Price has exchanged names", "was=Total")},
		"a swap across structs":     {has(flat{1, 2}), has(across{1, Inner{2}})},
		"a name is used again":      {has(cents{999}), has(reused{999, false}), refuses[cents]("root.Cents").with(unknown)},
		"a rename onto a field":     {has(prices{1, 2}), refuses[replaced]("root.Price ("), has(replaced{1}, gc.Drop[replaced]("Total")), has(prices{1, 0})},
		"a rollback of an addition": {has(taxed{9, 1}), has(total{9}, unknown)},
		"a rollback of a drop and an addition": {
			has(flat{41, 9}), has(taxed{9, 0}, gc.Drop[taxed]("ID")), refuses[flat]("root.Tax"), has(flat{0, 9}, unknown),
		},

		"numbers widen": {
			has(field[int8]{-3}), has(field[int32]{-3}), refuses[field[int16]]("root.Changed was int32 and is now int16"),
			refuses[field[uint64]]("root.Changed"), refuses[field[float32]]("root.Changed"), has(field[float64]{-3}),
		},
		"a complex number widens": {
			has(field[complex64]{1 + 2i}), refuses[field[[2]float32]]("root.Changed"), has(field[complex128]{1 + 2i}), refuses[field[complex64]]("root.Changed"),
		},
		"another kind": {has(field[bool]{true}), refuses[field[uint8]]("root.Changed"), refuses[field[total]]("root.Changed"), refuses[field[struct{}]]("root.Changed")},
		"arrays grow": {
			has(field[[2][2]int8]{[2][2]int8{{1, 2}, {3, 4}}}), has(field[[3][3]int16]{[3][3]int16{{1, 2}, {3, 4}}}), refuses[field[[3][2]int16]]("root.Changed[]"),
		},
		"an array is reshaped": {
			has(field[[2][3]int32]{}), refuses[field[[3][2]int32]]("root.Changed[] was [3]int32"), refuses[field[[6]int32]]("root.Changed"),
		},
		"an array's structs change": {has(field[[2]cents]{[2]cents{{1}, {2}}}), has(field[[3]price]{[3]price{{1}, {2}}})},

		"a type that cannot be tagged": {
			has(field[sql.NullInt32]{sql.NullInt32{Int32: 41, Valid: true}}),
			refuses[field[sql.NullInt64]]("root.Changed.Int32", "gc.Convert"), refuses[field[sql.NullInt64]]("root.Changed.Int32").with(unknown),
			has(field[sql.NullInt64]{sql.NullInt64{Int64: 41, Valid: true}}, gc.Convert(widenNull)),
		},
		"a function takes wider numbers":     {has(field[[2]int32]{[2]int32{7, 8}}), has(field[[2]level]{[2]level{7, 8}}, toLevel)},
		"a function fails":                   {has(field[int64]{101}), refuses[field[level]]("root.Changed", "no such level as 101").with(toLevel)},
		"a function comes before widening":   {has(field[int32]{250}), has(field[float64]{2.5}, toDollars)},
		"a function may or may not be meant": {has(field[int16]{250}), refuses[field[float64]]("root.Changed was int16", "function").with(toDollars)},
		"a unit changes":                     {has(cents{7}), has(mills{70}, toMills)},
		"an embedded struct is converted": {
			has(embeds{Model{41}, 9}),
			has(renamedBase{Stamped{41, 1}, 9}, gc.Convert(func(old Model) (Stamped, error) { return Stamped{old.ID, 1}, nil })),
		},
	}
}

type (
	Inner struct {
		ID int64 `heapkit:"was=Total"`
	}
	renamedBase struct {
		Stamped `heapkit:"was=Model"`
		Total   int64
	}
)

type (
	Titled struct {
		Title int64 `heapkit:"was=ID"`
	}
	Meta struct{ ID int64 }
)

// lingering has the histories in which a tag or a change has stayed from an earlier release.
func lingering() map[string][]version {
	type (
		titled struct {
			Titled
			ID, Total int64
		}
		noted struct {
			Model
			Note int64
		}
		remarked struct {
			Model
			Remark int64
		}
		shadowing struct {
			Model
			ID int64
		}
		micros struct {
			Micros int64 `heapkit:"was=Mills,was=Cents"`
		}
		paid struct {
			Paid int32 `heapkit:"was=Changed"`
		}
		backToCents struct {
			Cents int64 `heapkit:"was=Mills"`
		}
		dollars struct{ Amount, Fee float64 }
		pennies struct {
			Amount int32
			Fee    float64
		}
		feeless struct{ Amount int32 }
		two     struct {
			Cur  int64
			Prev int64 `heapkit:"was=Cur"`
		}
		three struct {
			Cur   int64
			Prev  int64 `heapkit:"was=Cur"`
			Prev2 int64 `heapkit:"was=Prev,was=Cur"`
		}
		apart struct {
			Tax  int64
			Sums struct{ Total int64 }
		}
		together struct{ Sums struct{ Total, Tax int64 } }
	)
	times := func(n int64) func(int64) (int64, error) {
		return func(old int64) (int64, error) { return n * old, nil }
	}
	toCents := func(old float64) (int32, error) { return int32(100 * old), nil }
	toMills := gc.ConvertField[mills]("Cents", times(10))
	return map[string][]version{
		"the tag of a struct that is newly embedded": {has(flat{7, 9}), has(titled{Titled{}, 7, 9})},
		"the drop of an embedded struct":             {has(noted{Model{1}, 2}), refuses[remarked]("root.Note").with(gc.Drop[Model]("Note"))},
		"a drop of a name that occurs twice":         {has(shadowing{Model{1}, 2}), refuses[struct{ Meta }]("several of its name").with(gc.Drop[struct{ Meta }]("ID"))},
		"a chain on a chain":                         {has(two{1, 2}), has(three{0, 1, 2})},
		"a field moves into a named struct":          {has(apart{Tax: 1}), refuses[together]("root.Tax").with(gc.DropUnknown())},
		"a rollback of a unit": {
			has(cents{7}), has(mills{70}, toMills), refuses[cents]("root.Cents has been converted", "was=Mills").with(gc.DropUnknown()),
			has(backToCents{7}, gc.ConvertField[backToCents]("Mills", func(old int64) (int64, error) { return old / 10, nil })),
		},
		"a rollback to a wider number": {
			has(field[float64]{12.5}), has(field[int32]{1250}, gc.Convert(toCents)), refuses[field[float64]]("root.Changed has been converted"), has(field[int64]{1250}),
		},
		"two units in turn": {
			has(cents{7}), has(micros{7000}, gc.ConvertField[micros]("Mills", times(100)), gc.ConvertField[micros]("Cents", times(10))),
		},
		"a function that does not take the field": {has(struct{ Cents uint64 }{}), refuses[mills]("the function for Cents takes int64").with(toMills)},
		"a function that takes less than is stored": {
			has(cents{7}), refuses[mills]("the function for Cents takes int32").with(gc.ConvertField[mills]("Cents", func(int32) (int64, error) { return 0, nil })),
		},
		"a rename after a function": {
			has(field[float64]{12.5}), has(field[int32]{1250}, gc.ConvertField[field[int32]]("Changed", toCents)), has(paid{1250}, gc.ConvertField[paid]("Changed", toCents)),
		},
		"a drop after a function": {
			has(pennies{1250, 1}),
			refuses[feeless]("becomes both").with(gc.Drop[feeless]("Fee"), gc.Convert(func(old dollars) (feeless, error) { return feeless{int32(100 * old.Amount)}, nil })),
		},
		"a function for an embedded type": {
			has(struct{ Model }{Model{41}}), has(struct{ Stamped }{Stamped{41, 1}}, gc.Convert(func(old Model) (Stamped, error) { return Stamped{old.ID, 1}, nil })),
		},
	}
}

func TestChangesToStructsAndBoxesAlike(t *testing.T) {
	all := histories()
	maps.Copy(all, lingering())
	for name, versions := range all {
		for _, in := range []medium{inStruct, inBox} {
			t.Run(name+"/"+string(in), func(t *testing.T) { in.history(t, versions) })
		}
	}
}

func TestChangesThatOnlyABoxCanHave(t *testing.T) {
	type (
		pointing struct {
			*Model
			Total int64
		}
		wider struct {
			*Wide
		}
		omitting struct {
			ID    int64 `heapkit:"-"`
			Total int64
		}
		ring *ring
	)
	toName := gc.Convert(func(old level) (string, error) { return []string{"low", "high"}[old], nil })
	for name, versions := range map[string][]version{
		"to a pointer":             {has(field[int32]{}), has(field[*int64]{new(int64(0))}), refuses[field[int64]]("root.Changed was *int64"), refuses[field[ring]]("root.Changed")},
		"to bytes":                 {has(field[[]string]{[]string{"é", ""}}), has(field[[][]byte]{[][]byte{[]byte("é"), {}}}), refuses[field[[]string]]("root.Changed[]")},
		"to enum's name":           {has(map[int][]level{1: {1, 0}, 2: nil}), has(map[int][]string{1: {"high", "low"}, 2: nil}, toName)},
		"keys":                     {has(map[flat]bool{{1, 2}: true}), has(map[embeds]bool{{Model{1}, 2}: true}), refuses[map[Model]bool]("root[].Total is gone from a map's key").with(gc.Drop[Model]("Total"))},
		"keys by a function":       {has(map[level]bool{}), refuses[map[string]bool]("root[] is in a map's key").with(toName)},
		"into an embedded pointer": {has(flat{41, 9}), has(pointing{&Model{41}, 9}), has(flat{41, 9})},
		"a nil embedded pointer": {has(pointing{nil, 9}), has(struct {
			*Stamped
			Total int64
		}{nil, 9}), has(wider{&Wide{Total: 9}})},
		"a field is left out": {has(flat{41, 9}), refuses[omitting]("root.ID ("), has(omitting{0, 9}, gc.Drop[omitting]("ID"))},
		"empty arrays":        {has(field[[0]int8]{}), has(field[[0]int16]{}), has(field[[2]int16]{})},
	} {
		t.Run(name, func(t *testing.T) { inBox.history(t, versions) })
	}
}

type Wide struct{ ID, At, Total int64 }

func TestAChangeThatCouldNeverApplyIsRefused(t *testing.T) {
	same := func(n int64) (int64, error) { return n, nil }
	for want, change := range map[string]gc.Change{
		"int is not a struct":             gc.Drop[int]("A"),
		`"Home.Zip" is not the name`:      gc.Drop[flat]("Home.Zip"),
		`no field that is or was named "`: gc.ConvertField[flat]("Sum", same),
		"field Total is a int64":          gc.ConvertField[flat]("Total", func(int64) (int32, error) { return 0, nil }),
		"ConvertField for gc_test.mills":  gc.ConvertField[mills]("Mills", same),
		"stored alike":                    gc.Convert(same),
		"a string for a container.String": gc.Convert(func(int64) (s container.String, _ error) { return }),
	} {
		_, err := gc.New(gc.Options{Changes: []gc.Change{{}, change}})
		wantError(t, err, gc.ErrBadOptions, want)
	}
}
