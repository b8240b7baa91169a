package codec

import (
	"bytes"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/heapkit/heapkit/internal/standin"
)

func recodes[From, To any](t *testing.T, from From, want To) {
	t.Helper()
	recode, err := must(For[To]()).Recoder(formFor[From]())
	if err != nil {
		t.Fatal(err)
	}
	const before = "kept"
	out, kept := bytes.CutPrefix(must(recode([]byte(before), encode(t, from))), []byte(before))
	if got := decode[To](t, out); !kept || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func recoderError[From, To any]() error {
	_, err := must(For[To]()).Recoder(formFor[From]())
	return err
}

func TestRenames(t *testing.T) {
	type v1 struct{ A, B int }
	type v2 struct {
		Z int `heapkit:"was=A"`
		A string
		B int
	}
	type v3 struct {
		Z   int `heapkit:"was=A"`
		A   string
		New bool
	}
	type chain struct {
		B int `heapkit:"was=A"`
		C int `heapkit:"was=B"`
	}
	type unclear struct {
		B int `heapkit:"was=A"`
	}
	recodes(t, v1{1, 2}, v2{Z: 1, B: 2})
	recodes(t, v2{1, "a", 2}, v3{Z: 1, A: "a"})
	recodes(t, v1{1, 2}, v3{Z: 1})
	recodes(t, v1{1, 2}, chain{1, 2})
	wantError(t, recoderError[v1, unclear](), "field B says that it was A, but both are stored")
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

func TestChangesThatCouldLoseAValue(t *testing.T) {
	type in[T any] struct{ Rows []struct{ Cell T } }
	type pair struct{ A, B int }
	for want, err := range map[string]error{
		" was int64 and is now int32":          recoderError[in[int], in[int32]](),
		" was int8 and is now uint64":          recoderError[in[int8], in[uint]](),
		" was int64 and is now float64":        recoderError[in[int], in[float64]](),
		" was float32 and is now complex128":   recoderError[in[float32], in[complex128]](),
		" was complex128 and is now complex64": recoderError[in[complex128], in[complex64]](),
		" was string and is now slice":         recoderError[in[string], in[[]byte]](),
		" was pointer and is now struct":       recoderError[in[*pair], in[pair]](),
		" was time and is now struct":          recoderError[in[time.Time], in[pair]](),
		" was bool and is now uint8":           recoderError[in[bool], in[byte]](),
		" had 3 elements and now has 2":        recoderError[in[[3]int], in[[2]int]](),
		"[] was uint16 and is now int16":       recoderError[in[map[uint16]int], in[map[int16]int]](),
		"[].B is gone from a map's key":        recoderError[in[map[pair]int], in[map[struct{ A int }]int]](),
	} {
		wantError(t, err, "field Rows[].Cell"+want)
	}
	wantError(t, recoderError[int, string](), "the value was int64")
}

var damagedForms = []standin.Form{
	"", "int", "bool,", "#0", "*#1", "*#x", "[", "[2", "[-1]bool", "[]", "map[bool", "map[bool]", "{", "{A", "{A:}", "{:bool}", "{A:bool",
	"{A:bool,}", "{B:bool,A:bool}", "{A:bool,A:bool}", "{A:#0}", "[1]#0", "[0]#0", "{A:*{B:#0},C:#2}", "[4294967295][4294967295]bool",
}

func TestDamagedForms(t *testing.T) {
	c := must(For[struct{}]())
	for _, form := range damagedForms {
		_, err := c.Recoder(formPrefix + form)
		wantError(t, err, "is damaged")
	}
	_, err := c.Recoder("box2 {}")
	wantError(t, err, "that this release can read")
	deep := must(c.Recoder(standin.Form(formPrefix + "{A:" + strings.Repeat("[]", 30_000) + "bool}")))
	if got := must(deep(nil, []byte{2, 0})); !bytes.Equal(got, []byte{0}) {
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
	c := must(For[later]())
	f.Fuzz(func(t *testing.T, form string, src []byte) {
		if recode, err := c.Recoder(standin.Form(form)); err == nil {
			if out, err := recode(nil, src); err == nil {
				decode[later](t, out)
			}
		} else if form == string(goldenForm) {
			t.Fatal(err)
		}
	})
}
