package codec

import (
	"bytes"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/heapkit/heapkit/internal/evolve"
	"github.com/heapkit/heapkit/internal/shape"
)

// The table of changes and the model test are in package gc, where they run through snapshots.

// changeTo matches a form with no notes, as the releases before those stored it.
func changeTo[T any](stored shape.Encoding) (*evolve.Change, error) {
	from, err := shape.ParseEncoding(stored, "")
	if err != nil {
		return nil, err
	}
	var rules evolve.Rules
	for owner, names := range map[reflect.Type][]string{
		reflect.TypeFor[later](): strings.Fields("A F G H I K M N S v"), reflect.TypeFor[struct{}](): {"A"},
		reflect.TypeOf(later{}.R): {"Label"}, reflect.TypeOf(later{}.R.Kids).Elem().Elem(): {"Kids", "X"},
	} {
		must(0, rules.Drop(owner, names...))
	}
	c, losses := evolve.Match(from, codecFor[T]().Shape, "", &rules)
	if losses != nil {
		return nil, losses
	}
	return c, nil
}

func recodes[From, To any](t *testing.T, from From, want To) {
	t.Helper()
	const before = "kept"
	out, kept := bytes.CutPrefix(must(Recode([]byte(before), encode(t, from), must(changeTo[To](formFor[From]())))), []byte(before))
	if got := decoded[To](t, out); !kept || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestFormsWithNoNotes(t *testing.T) {
	type v1 struct{ A, B int }
	type v2 struct {
		Z int `heapkit:"was=A"`
		A string
		B int
	}
	type base struct{ ID int }
	type core struct{ ID, Extra int }
	recodes(t, v1{1, 2}, v2{Z: 1, B: 2})
	recodes(t, v2{1, "a", 2}, v2{1, "a", 2})
	recodes(t, struct{ *base }{&base{7}}, struct{ *core }{&core{ID: 7}})
	recodes(t, struct{ *base }{}, struct{ *core }{})
	recodes(t, struct{ base }{base{7}}, base{7})

	type again struct {
		Y int `heapkit:"was=Z,was=A"`
		A string
		B int
	}
	recodes(t, v2{1, "a", 2}, again{1, "a", 2})
	type swapped struct {
		A int `heapkit:"was=B"`
		B int `heapkit:"was=A"`
	}
	_, err := changeTo[swapped](formFor[v1]())
	wantError(t, err, "does not record whether it has done so already")
}

func TestPointersMayMakeAValueTooDeep(t *testing.T) {
	if testing.Short() {
		t.Skip("needs a deep stack")
	}
	type flat struct{ Kids []flat }
	type pointing struct{ Kids []*pointing }
	var deepest flat
	for range maxDepth/2 - 1 {
		deepest = flat{[]flat{deepest}}
	}
	_, err := Recode(nil, encode(t, deepest), must(changeTo[pointing](formFor[flat]())))
	wantError(t, err, "is nested more than")
}

func TestRecursiveTypesChange(t *testing.T) {
	type node struct {
		Name  string  `heapkit:"was=Label"`
		Under []*node `heapkit:"was=Kids"`
		Seen  time.Time
	}
	recodes(t, tree{"a", []*tree{{"b", []*tree{nil}}, {"c", nil}}},
		node{Name: "a", Under: []*node{{Name: "b", Under: []*node{nil}}, {Name: "c"}}})

	type link struct {
		Next  *link
		Value float32 `heapkit:"was=N"`
	}
	const n = 20_000
	var want *link
	for i := range n {
		want = &link{want, float32(i)}
	}
	recodes(t, newList(n), want)
}

var damagedForms = []shape.Encoding{
	"", "ref", "int", "bool,", "#0", "*#1", "*#x", "[", "[2", "[-1]bool", "[]", "map[bool", "map[bool]", "{", "{A", "{A:}", "{:bool}", "{A:bool",
	"{A:bool,}", "{B:bool,A:bool}", "{A:bool,A:bool}", "{A:#0}", "[1]#0", "[0]#0", "{A:*{B:#0},C:#2}", "[4294967295][4294967295]bool",
}

const formPrefix = "box1 "

func TestDamagedForms(t *testing.T) {
	for _, form := range damagedForms {
		_, err := changeTo[struct{}](formPrefix + form)
		wantError(t, err, "is damaged")
	}
	_, err := changeTo[struct{}]("box2 {}")
	wantError(t, err, "that this release can read")
	_, err = shape.ParseEncoding(formPrefix+"{A:bool}", "{B<A:bool}")
	wantError(t, err, "is damaged")
	deep := must(changeTo[struct{}](shape.Encoding(formPrefix + "{A:" + strings.Repeat("[]", 30_000) + "bool}")))
	if got := must(Recode(nil, []byte{2, 0}, deep)); !bytes.Equal(got, []byte{0}) {
		t.Errorf("got %x", got)
	}
}

// later is everything, some versions on.
type later struct {
	Z float64 `heapkit:"was=B"`
	C int16
	D float32
	E uint64
	J float64
	L complex128
	O [5]time.Time
	P [3][]uint16
	Q [3]map[string]int
	R struct {
		Kids []*struct {
			A string `heapkit:"was=Label"`
			B []int
		}
	}
	T struct{ New string }
	U [1]int
}

// FuzzRecode wants whatever a recoder accepts to be a value of the new type.
func FuzzRecode(f *testing.F) {
	f.Add(string(goldenForm), fromHex(goldenBytes))
	f.Add(formPrefix+"{R:{Kids:[]*{Label:string,X:#1}}}", fromHex("02 01 0161 00"))
	for _, form := range damagedForms {
		f.Add(formPrefix+string(form), []byte{0})
	}
	f.Fuzz(func(t *testing.T, form string, src []byte) {
		if c, err := changeTo[later](shape.Encoding(form)); err == nil {
			if out, err := Recode(nil, src, c); err == nil {
				decoded[later](t, out)
			}
		} else if form == string(goldenForm) {
			t.Fatal(err)
		}
	})
}
