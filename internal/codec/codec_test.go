package codec

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math"
	"math/big"
	"net/netip"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"
	_ "time/tzdata"
	"unique"
	"unsafe"

	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/layout"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func codecFor[T any]() *Codec { return must(For(reflect.TypeFor[T]())) }

// onHeap returns a pointer to a copy of value that a marshaler may be given.
func onHeap[T any](value T) unsafe.Pointer {
	p := reflect.New(reflect.TypeFor[T]()).UnsafePointer()
	*(*T)(p) = value
	return p
}

func encode[T any](t testing.TB, value T) []byte {
	t.Helper()
	c, p := codecFor[T](), onHeap(value)
	prepared, err := c.Prepare(p)
	encoded := make([]byte, prepared.Size)
	if err == nil {
		err = c.Encode(encoded, p, prepared)
	}
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

func tryDecode[T any](src []byte) (T, error) {
	p := onHeap(*new(T))
	err := codecFor[T]().Decode(p, src)
	return *(*T)(p), err
}

func decoded[T any](t testing.TB, src []byte) T {
	t.Helper()
	value, err := tryDecode[T](src)
	if err != nil {
		t.Fatalf("%v: %x", err, src)
	}
	return value
}

func decodeError[T any](src []byte) error {
	_, err := tryDecode[T](src)
	return err
}

func roundTrip[T any](t *testing.T, value T) {
	t.Helper()
	if got := decoded[T](t, encode(t, value)); !reflect.DeepEqual(got, value) {
		t.Errorf("got %.300v, want %.300v", any(got), any(value))
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want %q", err, text)
	}
}

type tree struct {
	Label string
	Kids  []*tree
}

// everything has each kind, and each way to write one.
type everything struct {
	A bool
	B int8
	C uint8
	D int16
	E uint16
	F int32
	G uint32
	H int
	I uint64
	J float32
	K float64
	L complex64
	M complex128
	N string
	O [4]time.Time
	P [3][]byte
	Q [3]map[string]int16
	R tree
	S *tree
	T struct{}
	U [0]int
	_ func()
	v [2]float32
}

func sample() everything {
	const instant = 1_700_000_000
	return everything{
		A: true, B: -2, C: 200, D: -300, E: 300, F: math.MinInt32, G: math.MaxUint32, H: -1, I: math.MaxUint64,
		J: 1.5, K: -2, L: 1 + 2i, M: 2 - 1i, N: "né",
		O: [4]time.Time{
			{}, time.Unix(instant, 5).UTC(), time.Unix(-1, 0).In(time.FixedZone("X", -60)),
			time.Unix(instant, 0).In(must(time.LoadLocation("Europe/Paris"))),
		},
		P: [3][]byte{nil, {}, {1, 2}}, Q: [3]map[string]int16{nil, {}, {"k": 1}},
		R: tree{"r", []*tree{nil, {Label: "s"}}}, v: [2]float32{0, 1},
	}
}

// The form and the bytes are what snapshots hold, and are never to be changed.
const (
	goldenForm shape.Encoding = "box1 {A:bool,B:int8,C:uint8,D:int16,E:uint16,F:int32,G:uint32,H:int64,I:uint64," +
		"J:float32,K:float64,L:complex64,M:complex128,N:string,O:[4]time,P:[3][]uint8,Q:[3]map[string]int16," +
		"R:{Kids:[]*#6,Label:string},S:#8,T:{},U:[0]int64,v:[2]float32}"
	goldenBytes = `01 fe c8 d704 ac02 ffffffff0f ffffffff0f 01 ffffffffffffffffff01
		0000c03f 00000000000000c0 0000803f00000040 0000000000000040000000000000f0bf 036ec3a9
		00  01 80c49fd50c 05  02 01 00 77 0158  04 80c49fd50c 00 a038 03434554 0c4575726f70652f5061726973
		00 01 030102  00 01 02016b02
		03 00 01 00 0173 0172  00 00 00 000000000000803f`
)

func fromHex(text string) []byte {
	return must(hex.DecodeString(strings.Join(strings.Fields(text), "")))
}

func TestGolden(t *testing.T) {
	if got := codecFor[everything]().Encoding; got != goldenForm {
		t.Errorf("the form is %s", got)
	}
	golden, want := fromHex(goldenBytes), sample()
	if got := encode(t, want); !bytes.Equal(got, golden) {
		t.Errorf("got  %x\nwant %x", got, golden)
	}
	got := decoded[everything](t, golden)
	for i := range got.O {
		sameTime(t, got.O[i], want.O[i])
	}
	if got.O = want.O; !reflect.DeepEqual(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
	if got := encode(t, time.Unix(1, 2).Local()); !bytes.HasPrefix(got, fromHex("03 02 02")) {
		t.Errorf("a local time is %x", got)
	}
}

func sameTime(t *testing.T, got, want time.Time) {
	t.Helper()
	later := func(t time.Time) string { return t.AddDate(0, 6, 0).String() }
	if !got.Equal(want) || got.String() != want.Round(0).String() || later(got) != later(want) ||
		got.Location().String() != want.Location().String() {
		t.Errorf("got %v in %v, want %v in %v", got, got.Location(), want, want.Location())
	}
}

func TestTimes(t *testing.T) {
	type stamp time.Time
	winter := time.Date(2024, 1, 1, 0, 0, 0, 999_999_999, time.UTC)
	times := []time.Time{time.Now(), {}, time.Time{}.Local(), winter.AddDate(-9000, 0, 0), winter.AddDate(90000, 0, 0)}
	for _, name := range []string{"America/New_York", "CET", "Etc/GMT+5", "Asia/Kathmandu"} {
		times = append(times, winter.In(must(time.LoadLocation(name))))
	}
	for _, name := range []string{"CET", "", "UTC", "Local", strings.Repeat("long", 50)} {
		times = append(times, winter.In(time.FixedZone(name, 3600)))
	}
	for _, want := range times {
		sameTime(t, time.Time(decoded[stamp](t, encode(t, stamp(want)))), want)
	}
	if now := time.Now(); decoded[time.Time](t, encode(t, now)) != now.Round(0) { // not Equal: the location must be the same pointer
		t.Error("a local time does not come back identical")
	}
	// Another machine's Local, an unknown location, and a location whose rules have changed.
	for _, stored := range []string{"03 00 00 78 0158", "04 00 00 78 0158 024e6f", "04 00 00 78 0158 03434554"} {
		if got := decoded[time.Time](t, fromHex(stored)).String(); got != "1970-01-01 00:01:00 +0001 X" {
			t.Errorf("%s is %s", stored, got)
		}
	}
}

func TestRoundTrips(t *testing.T) {
	type nest []nest
	type key struct {
		At [2]int8
		S  string
	}
	roundTrip(t, everything{})
	roundTrip(t, nest{nil, {}, {{{}}}})
	roundTrip(t, new(new(new(7))))
	roundTrip(t, new((*int)(nil)))
	roundTrip(t, map[key]map[bool]struct{}{{S: "a"}: {true: {}, false: {}}, {At: [2]int8{1}}: nil})
	roundTrip(t, map[time.Time]uintptr{time.Unix(1, 0).UTC(): 1})
	roundTrip(t, make([]struct{}, 1000))
	roundTrip(t, [][]bool{{true}, {false, true, true}})
	roundTrip(t, *new(big.Int).Lsh(big.NewInt(-3), 200))
	var texts []string
	for n := range 2*windowSize + 2 {
		texts = append(texts, strings.Repeat(string(rune('a'+n%26)), n), "x")
	}
	roundTrip(t, texts)
	for _, bits := range []uint64{1 << 63, 0x7ff0000000000001} {
		if got := math.Float64bits(decoded[float64](t, encode(t, math.Float64frombits(bits)))); got != bits {
			t.Errorf("%x became %x", bits, got)
		}
	}
}

func TestDecodeReusesOnlyTheOutermostSlices(t *testing.T) {
	type lists struct {
		Fits, Short, Nil []int
		Nested           [][]byte
	}
	shared := []byte("shared")
	got := lists{make([]int, 1, 3), []int{9}, []int{9}, [][]byte{shared, shared}}
	want, array := lists{[]int{1, 2}, []int{3, 4}, nil, [][]byte{{5}, {6}}}, &got.Fits[0]
	if err := codecFor[lists]().Decode(unsafe.Pointer(&got), encode(t, want)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v and %v", got, err)
	}
	if &got.Fits[0] != array || string(shared) != "shared" {
		t.Errorf("the array has moved, or %q was overwritten", shared)
	}
}

func formFor[T any]() shape.Encoding { return codecFor[T]().Encoding }

type (
	even struct{ Next *odd }
	odd  struct{ Next *even }
)

func TestFormDependsOnStructureAlone(t *testing.T) {
	type id int64
	type point struct{ X, Y int }
	type place struct {
		Y id `json:"y" heapkit:"was=Z"`
		X int64
	}
	type ring struct{ Next *ring }
	for want, forms := range map[shape.Encoding][2]shape.Encoding{
		"box1 {A:{X:int64,Y:int64},B:#1}": {formFor[struct{ A, B point }](), formFor[struct {
			B place
			A point
		}]()},
		"box1 {Next:*#0}": {formFor[ring](), formFor[even]()},
	} {
		if forms != [2]shape.Encoding{want, want} {
			t.Errorf("got %q, want %q", forms, want)
		}
	}
}

func typeError[T any]() error {
	_, err := For(reflect.TypeFor[struct{ Items []struct{ Bad T } }]())
	return err
}

func TestRefusedTypes(t *testing.T) {
	type partial struct {
		A int `heapkit:"-"`
	}
	for _, err := range []error{
		typeError[error](), typeError[func()](), typeError[chan int](), typeError[unsafe.Pointer](),
		typeError[layout.Ref](), typeError[layout.Value](), typeError[sync.Mutex](), typeError[*time.Location](),
		typeError[unique.Handle[int]](), typeError[map[partial]int](), typeError[map[*int]int](), typeError[map[struct{ P [1]*int }]int](),
	} {
		wantError(t, err, "field Items[].Bad")
	}
	wantError(t, typeError[struct {
		A int `heapkit:"old"`
	}](), "field A has the tag")
	wantError(t, typeError[struct {
		A, B int `heapkit:"was=C"`
	}](), "both say that they were C")
	wantError(t, typeError[*[1 << 33]byte](), "more than 4 GiB")
	long := reflect.StructOf([]reflect.StructField{{Name: strings.Repeat("N", 64<<10), Type: reflect.TypeFor[int]()}})
	_, err := For(long)
	wantError(t, err, "a Box has room for 65536")
}

func sizeError[T any](value T) error {
	_, err := codecFor[T]().Prepare(onHeap(value))
	return err
}

type list struct {
	N    int16
	Next *list
}

func newList(n int) (head *list) {
	for i := range n {
		head = &list{int16(i), head}
	}
	return head
}

func TestRefusedValues(t *testing.T) {
	type slices []slices
	type maps map[int]maps
	ring, s, m := &tree{}, slices{nil}, maps{}
	ring.Kids, s[0], m[1], m[2] = []*tree{{}, ring}, s, m, m
	wantError(t, sizeError(ring), "field Kids leads back to itself")
	wantError(t, sizeError(s), "the value leads back to itself")
	wantError(t, sizeError(m), "the value leads back to itself")
	wantError(t, sizeError(struct{ Marks []struct{} }{make([]struct{}, 1<<40)}), "field Marks takes the encoding past 4 GiB")

	// To share is not to be a cycle, however deep it lies.
	shared := newList(cycleDepth)
	roundTrip(t, []*list{shared, shared})
	if testing.Short() {
		return
	}
	deepest := newList(maxDepth / 2)
	encoded := encode(t, deepest)
	if !bytes.Equal(encode(t, decoded[*list](t, encoded)), encoded) {
		t.Error("the longest list has changed")
	}
	wantError(t, sizeError(&list{0, deepest}), "field Next is nested more than")
	_, deepestIsTaken := encodeShort(deepest, maxSize)
	if _, ok := encodeShort(&list{0, deepest}, maxSize); ok || !deepestIsTaken {
		t.Errorf("in one pass the longest list gives %t, and a longer one %t", deepestIsTaken, ok)
	}
	if err := decodeError[*list](append([]byte{1, 0}, encoded...)); !errors.Is(err, ErrDamaged) {
		t.Errorf("a longer list gives %v", err)
	}
}

func encodeShort[T any](value T, most int) ([]byte, bool) {
	return codecFor[T]().EncodeShort([]byte("stale"), onHeap(value), most)
}

func TestEncodeShortAgreesWithEncode(t *testing.T) {
	want := fromHex(goldenBytes)
	for most := range len(want) + 2 {
		if got, ok := encodeShort(sample(), most); ok != (most >= len(want)) || ok && !bytes.Equal(got, want) {
			t.Errorf("within %d bytes it gives %x and %t", most, got, ok)
		}
	}
}

// wantGivenUp also checks that giving up has cost little.
func wantGivenUp[T any](t *testing.T, value T) {
	t.Helper()
	const most = 1000
	if got, ok := encodeShort(value, most); ok || cap(got) > 4*most {
		t.Errorf("a %T gives %t, in a buffer of %d bytes", value, ok, cap(got))
	}
}

func TestEncodeShortLeavesTheRestToPrepare(t *testing.T) {
	type maps map[int]maps
	ring, m, held, long := &tree{}, maps{}, []any{nil}, strings.Repeat("x", 1<<20)
	ring.Kids, m[1], m[2], held[0] = []*tree{ring, ring}, m, m, held
	wantGivenUp(t, ring)
	wantGivenUp(t, m)
	wantGivenUp(t, held)
	wantGivenUp(t, []any{1})
	wantGivenUp(t, map[time.Time]int{time.Unix(1, 0).In(time.FixedZone("X", 60)): 1})
	wantGivenUp(t, netip.MustParseAddr("192.0.2.1"))
	wantGivenUp(t, long)
	wantGivenUp(t, []string{long})
	wantGivenUp(t, tree{Label: long})
	wantGivenUp(t, []byte(long))
	wantGivenUp(t, make([]struct{}, math.MaxInt))
	wantGivenUp(t, make([][1 << 20]struct{}, 1<<43))
}

func TestEveryCutIsDamaged(t *testing.T) {
	golden, unchanged := fromHex(goldenBytes), must(changeTo[everything](goldenForm))
	inputs := [][]byte{append(fromHex(goldenBytes), 0), append([]byte{2}, golden[1:]...)}
	for n := range golden {
		inputs = append(inputs, golden[:n])
	}
	for _, src := range inputs {
		if _, err := Recode(nil, src, unchanged); !errors.Is(err, ErrDamaged) || !errors.Is(decodeError[everything](src), ErrDamaged) {
			t.Errorf("%x is accepted", src)
		}
	}
	if decodeError[[]string](fromHex("ffffffff0f 00")) == nil ||
		decodeError[int16](fromHex("808004")) == nil {
		t.Error("a number that is too great is accepted")
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(fromHex(goldenBytes))
	f.Add(encode(f, everything{}))
	unchanged := must(changeTo[everything](goldenForm))
	f.Fuzz(func(t *testing.T, src []byte) {
		value, err := tryDecode[everything](src)
		if _, recodeErr := Recode(nil, src, unchanged); (err == nil) != (recodeErr == nil) {
			t.Fatalf("the decoder says %v, and the recoder %v", err, recodeErr)
		}
		if err != nil {
			return
		}
		// Maps are written in any order, and NaN is not equal to itself.
		again := decoded[everything](t, encode(t, value))
		maps := again.Q
		if again.Q = value.Q; !reflect.DeepEqual(maps, value.Q) {
			t.Fatalf("got %v, want %v", maps, value.Q)
		}
		again.Q, value.Q = [3]map[string]int16{}, [3]map[string]int16{}
		if got, want := encode(t, again), encode(t, value); !bytes.Equal(got, want) {
			t.Fatalf("got %x, want %x", got, want)
		}
	})
}
