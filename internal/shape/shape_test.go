package shape

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/layout"
)

func TestTags(t *testing.T) {
	for tag, want := range map[reflect.StructTag]Tag{
		``: {}, `json:"name"`: {}, `notheapkit:"x"`: {}, `heapkit:"-"`: {Omit: true}, `heapkit:"was=Old"`: {Was: []string{"Old"}},
		`json:"a" heapkit:"was=größe,was=b"`: {Was: []string{"größe", "b"}},
	} {
		if got, err := TagOf(reflect.StructField{Name: "New", Tag: tag}); !reflect.DeepEqual(got, want) || err != nil {
			t.Errorf("`%s`: got %v and %v, want %v", tag, got, err, want)
		}
	}
	for _, tag := range []reflect.StructTag{
		`heapkit:""`, `heapkit:"Old"`, `heapkit:"was="`, `heapkit:"was=_"`, `heapkit:"was=a.b"`, `heapkit:"was=a,b"`,
		`heapkit:"-,was=a"`, `heapkit:was=Old`, `json:"a" heapkit: "was=Old"`,
	} {
		if _, err := TagOf(reflect.StructField{Name: "New", Tag: tag}); err == nil || !strings.Contains(err.Error(), "field New") {
			t.Errorf("`%s`: got %v", tag, err)
		}
	}
}

func klassWith(t *testing.T, form layout.Form, fields ...layout.Field) (*Klass, error) {
	t.Helper()
	table, offset := layout.NewTable(), layout.Size(16)
	for i := range fields {
		fields[i].Offset, offset = offset, offset+64
	}
	k, err := table.Define(layout.Klass{Name: "k", Fields: fields})
	if err != nil {
		t.Fatal(err)
	}
	table.SetForm(k.ID, form)
	return OfKlass(table, k)
}

// Snapshots hold this syntax.
func TestAFormKeepsItsNotes(t *testing.T) {
	k, err := klassWith(t, `{~Base:{Next:ref"a\"b"},Grid<Table<Rows:[2][3]int32-Gone-Old}`,
		layout.Field{Name: "Base.Next", Type: layout.Reference}, layout.Field{Name: "Grid", Type: layout.Int32, Count: 6})
	if err != nil {
		t.Fatal(err)
	}
	base, grid := k.Parts[0], k.Parts[1]
	if !base.Embedded || base.Parts[0].TypeName != `a"b` || grid.Embedded || grid.String() != "[2][3]int32" ||
		!slices.Equal(grid.Was, []string{"Table", "Rows"}) || !slices.Equal(k.Dropped, []string{"Gone", "Old"}) {
		t.Errorf("got %+v", k.Parts)
	}
	if got := k.Top().Field("Grid").Element(1, 2).Element(2, 3).Leaf(Int32); got.Offset != 80+5*4 || got.Count != 1 {
		t.Errorf("the last cell is %+v", got)
	}
}

func TestAFormThatDisagreesWithItsKlassIsDamaged(t *testing.T) {
	for _, form := range []layout.Form{
		"{", "{A:int64}", "{B:int32}", "{A:[3]int32}", "{A:ref}", "{A:string}", "{A:[]int32}", "{A:{B:int32}}", "{A:[2]int32-X,B:bool}",
		"{A:[1000000000]{B:bool}}", "[2]int32", layout.Form(strings.Repeat("*", 1<<20)),
	} {
		if _, err := klassWith(t, form, layout.Field{Name: "A", Type: layout.Int32, Count: 2}); err == nil {
			t.Errorf("%.40s is accepted", form)
		}
	}
}

func TestEachFieldOfAKlassThatWasDefinedByHandHasAPlace(t *testing.T) {
	for _, names := range [][]string{
		{"a", "a"}, {"a", "a.b"}, {"a.b", "a"}, {"", "a"}, {"a", ""}, {"", ""}, {"a[1]", "a[0]"}, {"a[0].x", "a[1].y"}, {"a..b", "a.b"},
	} {
		k, err := klassWith(t, "", layout.Field{Name: names[0], Type: layout.Int32}, layout.Field{Name: names[1], Type: layout.Char})
		if err != nil {
			t.Fatal(err)
		}
		if leaves := slices.DeleteFunc(k.Reachable(), func(s *Shape) bool { return s.Run == 0 }); len(leaves) != 2 || len(k.leaves) != 2 {
			t.Errorf("%q has the leaves %v", names, leaves)
		}
	}
}
