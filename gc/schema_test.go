package gc_test

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"testing"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// saved returns a snapshot of what build makes.
func saved(t testing.TB, build func(*gc.Mutator)) string {
	t.Helper()
	heap, path := must(gc.New(gc.Options{Collector: gc.Compact, MaxSize: 4 << 30, ConservativeObjects: true})), filepath.Join(t.TempDir(), "old.heap")
	defer heap.Close()
	do(t, heap, build)
	if err := heap.Save(path); err != nil {
		t.Fatal(err)
	}
	return path
}

// opened opens a snapshot in debug mode, which checks the type of every object that is followed.
func opened(t *testing.T, path string, schema gc.Schema, changes ...gc.Change) *gc.Heap {
	t.Helper()
	heap, err := gc.Open(path, gc.Options{Schema: schema, Changes: changes, MaxSize: 16 << 20, Debug: true})
	if err != nil {
		t.Fatal(err)
	}
	return closeLater(t, heap)
}

func newRoot[T any](m *gc.Mutator, name string) *T {
	must(gc.NamedRoot[T](m, name)).Set(m, must(gc.Register[T](m.Heap())).New(m))
	return rootOf[T](m, name)
}

func rootOf[T any](m *gc.Mutator, name string) *T { return must(gc.NamedRoot[T](m, name)).Get(m).In(m) }

func schemaOf[T any]() gc.Schema { return gc.Schema{"root": reflect.TypeFor[T]()} }

type (
	oldAudit struct{ Created uint32 }
	oldUser  struct {
		oldAudit
		Name    container.String
		Age     int16
		Friend  gc.Field[oldUser]
		Rival   gc.Weak[oldUser]
		Scores  container.Vec[int32]
		Ranks   container.Vec[int32]
		Retired gc.Field[gc.Bytes]
	}
	oldUsers struct {
		ByName container.Map[string, gc.Field[oldUser]]
		ByID   container.Map[int32, container.Map[uint8, gc.Field[oldUser]]]
		Any    gc.Field[gc.Object]
		Value  gc.ValueField
	}

	newAudit struct{ Changed, Created int64 }
	newUser  struct {
		Scores container.Vec[float64]
		Ranks  container.Vec[int32]
		Email  container.String
		Friend gc.Field[newUser]
		Rival  gc.Weak[newUser]
		Years  int64 `heapkit:"was=Age"`
		Age    bool
		Name   container.String
		newAudit
	}
	newUsers struct {
		Value  gc.ValueField
		Any    gc.Field[gc.Object]
		ByID   container.Map[int64, container.Map[uint32, gc.Field[newUser]]]
		ByName container.Map[string, gc.Field[newUser]]
	}
)

func userChanges() []gc.Change { return []gc.Change{gc.Drop[newUser]("Retired")} }

// buildUsers makes a ring of friends, and returns the identity hash of the first.
func buildUsers(m *gc.Mutator, n int) layout.Hash {
	all, users := newRoot[oldUsers](m, "root"), must(gc.Register[oldUser](m.Heap()))
	first := users.New(m)
	for i, p := 0, first; i < n; i++ {
		next, u := first, p.In(m)
		if i < n-1 {
			next = users.New(m)
		}
		u.Name.Set(m, strconv.Itoa(i))
		u.Age, u.Created = -int16(i%100), uint32(i)
		u.Friend.Set(m, next)
		u.Rival.Set(m, first)
		u.Scores.Append(m, int32(i), -1)
		u.Ranks.Append(m, 7)
		u.Retired.Set(m, gc.NewBytes(m, 100))
		all.ByName.Put(m, strconv.Itoa(i)).Set(m, p)
		all.ByID.Put(m, -int32(i/2)).Put(m, uint8(i%2)).Set(m, p)
		p = next
	}
	apart := users.New(m) // which no field with a type leads to
	apart.In(m).Age = 99
	all.Any.Set(m, gc.Ptr[gc.Object](apart))
	all.Value.Set(m, layout.RefValue(first.Ref()))
	return m.Hash(first.Ref())
}

func TestSchemaConverts(t *testing.T) {
	const n = 10_000 // enough to divide the maps
	var hash layout.Hash
	path := saved(t, func(m *gc.Mutator) { hash = buildUsers(m, n) })
	before := must(os.ReadFile(path))
	checkUsers := func(m *gc.Mutator) {
		all := rootOf[newUsers](m, "root")
		first := all.ByName.Get(m, "0").Get()
		for i, p := 0, first; i < n; i++ {
			u := p.In(m)
			if all.ByName.Get(m, u.Name.Get(m)).Get() != p || all.ByID.Get(m, -int64(i/2)).Get(m, uint32(i%2)).Get() != p ||
				u.Years != -int64(i%100) || u.Age || u.Created != int64(i) || u.Changed != 0 || u.Email.Len(m) != 0 || u.Rival.Get(m) != first ||
				*u.Scores.At(m, 0) != float64(i) || *u.Scores.At(m, 1) != -1 || *u.Ranks.At(m, 0) != 7 {
				t.Fatalf("user %d is wrong", i)
			}
			if p = u.Friend.Get(); (p == first) != (i == n-1) {
				t.Fatalf("the ring closes after user %d", i)
			}
		}
		apart, ok := must(gc.Register[newUser](m.Heap())).Cast(m, all.Any.Get().Ref())
		if !ok || apart.In(m).Years != 99 || all.Value.Get().Ref() != first.Ref() || m.Hash(first.Ref()) != hash {
			t.Error("an untyped reference or the identity hash is lost")
		}
	}
	for i, c := range gc.Collectors() {
		open := []func(string, gc.Options) (*gc.Heap, error){gc.Open, gc.OpenTrusted}[i%2]
		do(t, closeLater(t, must(open(path, gc.Options{Collector: c, Schema: schemaOf[newUsers](), Changes: userChanges()}))), checkUsers)
	}
	heap := opened(t, path, schemaOf[newUsers](), userChanges()...)
	do(t, heap, checkUsers)
	if !bytes.Equal(before, must(os.ReadFile(path))) || heap.Klass("gc_test.oldUser") != nil {
		t.Error("the file has changed, or the old klass is still there")
	}
	if err := heap.Save(path); err != nil {
		t.Fatal(err)
	}
	do(t, opened(t, path, nil), checkUsers)
	do(t, opened(t, path, schemaOf[newUsers]()), checkUsers)
}

func TestAnUnchangedSchemaConvertsNothing(t *testing.T) {
	path := saved(t, func(m *gc.Mutator) { buildUsers(m, 10) })
	schema := schemaOf[oldUsers]()
	schema["new root"] = reflect.TypeFor[newUsers]()
	// Converting would lay the objects out in another order.
	with, without := must(gc.OpenTrusted(path, gc.Options{Schema: schema})), must(gc.OpenTrusted(path, gc.Options{}))
	if !reflect.DeepEqual(census(t, closeLater(t, with)), census(t, closeLater(t, without))) {
		t.Error("the objects have moved")
	}
}

func TestTheErrorWithoutASchemaPointsToIt(t *testing.T) {
	path := saved(t, func(m *gc.Mutator) { buildUsers(m, 1) })
	do(t, opened(t, path, nil), func(m *gc.Mutator) {
		_, renamed := gc.NamedRoot[newUsers](m, "root")
		wantError(t, renamed, gc.ErrBadType, "Options.Schema")
		type oldUser struct{ Other int }
		wantError(t, refusal[oldUser](m.Heap()), gc.ErrBadType, "is gone", "Options.Schema")
	})
}

// field holds what is to change.
type field[T any] struct{ Changed T }

// change returns the error of opening a field of one type as another. Its value is zero. None
// of these changes is one that DropUnknown may let through.
func change[Old, New any](t *testing.T) error {
	heap, err := gc.Open(saved(t, func(m *gc.Mutator) { newRoot[field[Old]](m, "root") }), gc.Options{Schema: schemaOf[field[New]](), Changes: []gc.Change{gc.DropUnknown()}})
	if err == nil {
		closeLater(t, heap)
	}
	return err
}

// The cases share their container types, since each takes long to compile.
func TestAChangeThatCouldLoseAValueIsRefused(t *testing.T) {
	type (
		text     = container.String
		pair     struct{ A, B int32 }
		single   struct{ A int32 }
		misspelt struct {
			B int32 `heapkit:"was:A"`
		}
		claimants struct {
			C, D int32 `heapkit:"was=A"`
		}
	)
	for what, err := range map[string]error{
		"narrower":            change[int64, int32](t),
		"unsigned":            change[int8, uint64](t),
		"rounded":             change[int64, float64](t),
		"a bool":              change[bool, int](t),
		"shorter":             change[[3]int32, [2]int64](t),
		"shorter, of structs": change[[3]pair, [2]pair](t),
		"to a struct":         change[int32, single](t),
		"from a struct":       change[single, int32](t),
		"to nothing":          change[int32, struct{}](t),
		"to an array":         change[pair, [2]pair](t),
		"to text":             change[int32, text](t),
		"from text":           change[text, struct{ First, Last text }](t),
		"to a container":      change[pair, container.Vec[int32]](t),
		"another container":   change[container.Vec[int32], container.Map[uint32, int]](t),
		"narrower elements":   change[container.Vec[int64], container.Vec[int32]](t),
		"narrower values":     change[container.Map[string, gc.Field[field[int64]]], container.Map[string, gc.Field[field[int8]]]](t),
		"narrower keys":       change[container.Map[uint64, int], container.Map[uint32, int]](t),
		"keys from text":      change[container.Map[string, int], container.Map[uint64, int]](t),
		"keys to text":        change[container.Map[uint32, int], container.Map[string, int]](t),
		"less of a key":       change[container.Map[pair, int], container.Map[single, int]](t),
		"from a Map":          change[container.Map[uint64, int], pair](t),
		"from a Vec":          change[container.Vec[int64], pair](t),
		"from a tree":         change[container.OrderedMap[int16, container.Box[oldCell]], pair](t),
		"in a Box":            change[container.Box[field[int64]], container.Box[field[int32]]](t),
		"to a Box":            change[text, container.Box[string]](t),
		"from a Box":          change[container.Box[string], text](t),
		"weak":                change[gc.Field[pair], gc.Weak[pair]](t),
		"an array's object":   change[gc.Field[gc.Bytes], gc.Field[pair]](t),
		"from a Field":        change[gc.Field[pair], pair](t),
		"a Vec to nothing":    change[container.Vec[int64], struct{}](t),
	} {
		t.Run(what, func(t *testing.T) { wantError(t, err, gc.ErrBadType, "root.Changed") })
	}
	wantError(t, change[single, misspelt](t), gc.ErrBadType, "field B has the tag")
	wantError(t, change[single, claimants](t), gc.ErrBadType, "C and D", "both say that they were A")
	wantError(t, change[int, string](t), gc.ErrBadType, "container.String")
	_, err := gc.Open(saved(t, func(*gc.Mutator) {}), gc.Options{Schema: gc.Schema{"root": nil}})
	wantError(t, err, gc.ErrBadOptions, `"root"`)
}

func TestRootsOutsideTheSchema(t *testing.T) {
	var oldKlass *gc.Klass
	build := func(m *gc.Mutator) {
		type item struct{ Price int32 }
		newRoot[field[item]](m, "root").Changed.Price = 1
		newRoot[field[gc.Field[field[item]]]](m, "archive").Changed.Set(m, must(gc.Register[field[item]](m.Heap())).New(m))
		rootOf[field[gc.Field[field[item]]]](m, "archive").Changed.Get().In(m).Changed.Price = 2
		base := must(m.Heap().Define(layout.Klass{Name: "Base", Fields: []layout.Field{{Name: "next", Type: layout.Reference, Offset: 12}}}))
		oldKlass = must(m.Heap().Define(layout.Klass{Name: "Unused", Super: base.Layout()}))
	}
	readArchive := func(m *gc.Mutator) int32 {
		type item struct{ Price int32 }
		return rootOf[field[gc.Field[field[item]]]](m, "archive").Changed.Get().In(m).Changed.Price
	}
	type item struct{ Stock, Price int64 }
	heap := opened(t, saved(t, build), schemaOf[field[item]]())
	do(t, heap, func(m *gc.Mutator) {
		_, err := gc.NamedRoot[field[gc.Field[field[item]]]](m, "archive")
		wantError(t, err, gc.ErrBadType, "Options.Schema")
		if rootOf[field[item]](m, "root").Changed.Price != 1 || readArchive(m) != 2 || heap.Klass(oldKlass.Name()).Layout().Super.Name != "Base" {
			t.Error("something is lost")
		}
	})
}

func TestWhatCannotBeSharedIsRefused(t *testing.T) {
	type (
		short struct{ N int16 }
		long  struct{ N int64 }
		both  struct{ A, B gc.Field[short] }
		apart struct {
			A gc.Field[short]
			B gc.Field[long]
		}
	)
	path := saved(t, func(m *gc.Mutator) {
		p, root := must(gc.Register[short](m.Heap())).New(m), newRoot[both](m, "root")
		root.A.Set(m, p)
		root.B.Set(m, p)
		newRoot[field[gc.Field[short]]](m, "other").Changed.Set(m, p)
	})
	_, err := gc.Open(path, gc.Options{Schema: schemaOf[apart]()})
	wantError(t, err, gc.ErrBadType, "root.B", "shares")
	_, err = gc.Open(path, gc.Options{Schema: schemaOf[struct{ A, B gc.Field[long] }]()})
	wantError(t, err, gc.ErrBadType, ".Changed shares", "Schema")
	do(t, opened(t, path, schemaOf[struct{ B gc.Field[short] }](), gc.DropUnknown()), func(m *gc.Mutator) {
		if rootOf[struct{ B gc.Field[short] }](m, "root").B.Get() != rootOf[field[gc.Field[short]]](m, "other").Changed.Get() {
			t.Error("an object that has not changed is no longer shared")
		}
	})
}

func TestAWordCannotFollowItsObject(t *testing.T) {
	type words struct{ W gc.Word }
	path := saved(t, func(m *gc.Mutator) { newRoot[words](m, "root").W = gc.Word(gc.NewBytes(m, 1).Ref().Addr()) })
	_, err := gc.Open(path, gc.Options{ConservativeObjects: true, Collector: gc.Compact, Schema: schemaOf[struct{ W, X gc.Word }]()})
	wantError(t, err, gc.ErrBadType, "root.W")
	opened(t, path, schemaOf[struct{ Other int }](), gc.Drop[struct{ Other int }]("W")) // though the default collector could not hold the old type
}

func TestConvertingChangesWhatFits(t *testing.T) {
	type (
		small = container.Vec[struct{ A int8 }]
		large = container.Vec[struct{ A, B, C, D int64 }]
	)
	const n = 200_000
	path := saved(t, func(m *gc.Mutator) { newRoot[small](m, "root").Append(m, make([]struct{ A int8 }, n)...) })
	_, err := gc.Open(path, gc.Options{MaxSize: 1 << 20, Schema: schemaOf[large]()})
	wantError(t, err, gc.ErrOutOfMemory)
	if err := opened(t, path, schemaOf[large]()).Save(path); err != nil {
		t.Fatal(err)
	}
	_, err = gc.Open(path, gc.Options{MaxSize: 1 << 20, Schema: schemaOf[large]()})
	wantError(t, err, gc.ErrOutOfMemory)
	type lesser = container.Vec[struct{ E bool }]
	drops := []gc.Change{gc.Drop[struct{ E bool }]("A", "B", "C", "D")}
	do(t, closeLater(t, must(gc.Open(path, gc.Options{MaxSize: 1 << 20, Schema: schemaOf[lesser](), Changes: drops}))), func(m *gc.Mutator) {
		if got := rootOf[lesser](m, "root").Len(); got != n {
			t.Errorf("%d elements", got)
		}
	})
}

func BenchmarkConvert(b *testing.B) {
	for _, n := range []int{100_000, 1_000_000} {
		b.Run(strconv.Itoa(n), func(b *testing.B) {
			path := saved(b, func(m *gc.Mutator) { buildUsers(m, n) })
			b.SetBytes(must(os.Stat(path)).Size())
			for b.Loop() {
				must(gc.Open(path, gc.Options{Schema: schemaOf[newUsers](), Changes: userChanges()})).Close()
			}
		})
	}
}
