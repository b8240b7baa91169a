package codec

import (
	"encoding/json"
	"errors"
	"math"
	"net/netip"
	"reflect"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
	"unsafe"
)

// tally has a lock, and so is held by its text.
type tally struct {
	mu sync.Mutex
	n  *int
}

func (c *tally) MarshalText() ([]byte, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if *c.n < 0 {
		return nil, errors.New("it is negative")
	}
	return strconv.AppendInt(nil, int64(*c.n), 10), nil
}

func (c *tally) UnmarshalText(text []byte) (err error) {
	c.n = new(int)
	*c.n, err = strconv.Atoi(string(text))
	return err
}

// promoting has the methods of its Addr, which know nothing of Port.
type promoting struct {
	netip.Addr
	Port int
	Done chan struct{}
}

type promotingByPointer struct {
	*tally
	Done chan struct{}
}

type overriding promoting

func (o overriding) MarshalText() ([]byte, error) {
	return netip.AddrPortFrom(o.Addr, uint16(o.Port)).MarshalText()
}

func (o *overriding) UnmarshalText(text []byte) error {
	both, err := netip.ParseAddrPort(string(text))
	o.Addr, o.Port = both.Addr(), int(both.Port())
	return err
}

// brief can be held field by field, so its marshaler, which loses a field, is not asked.
type brief struct {
	Addr netip.Addr
	Note string
}

func (b brief) MarshalText() ([]byte, error)     { return b.Addr.MarshalText() }
func (b *brief) UnmarshalText(text []byte) error { return b.Addr.UnmarshalText(text) }

func TestMarshalers(t *testing.T) {
	addr := netip.MustParseAddr("fe80::1%eth0")
	roundTrip(t, []netip.Addr{{}, addr, netip.MustParseAddr("::ffff:1.2.3.4"), netip.IPv4Unspecified()})
	roundTrip(t, map[netip.Prefix]netip.AddrPort{netip.MustParsePrefix("10.0.0.0/8"): netip.AddrPortFrom(addr, 80), {}: {}})
	roundTrip(t, []*tally{nil, {}, {n: new(7)}})
	roundTrip(t, overriding{Addr: addr, Port: 80})
	roundTrip(t, brief{addr, "kept"})
	roundTrip(t, struct {
		netip.Addr
		Port int
	}{addr, 80})
	wantError(t, typeError[promoting](), "field Items[].Bad.Done is a chan")
	wantError(t, typeError[promotingByPointer](), "field Items[].Bad.Done is a chan")
	wantError(t, sizeError(struct{ Hits *tally }{&tally{n: new(-1)}}), "field Hits cannot be marshaled: it is negative")
	wantError(t, decodeError[tally](fromHex("02 78")), `a codec.tally cannot be unmarshaled: strconv.Atoi: parsing "x"`)
}

// node leads back to itself before the field that makes it a marshaled type.
type node struct {
	Kids []*node
	lock sync.Mutex
}

func (n *node) MarshalBinary() ([]byte, error) { return make([]byte, len(n.Kids)), nil }

func (n *node) UnmarshalBinary(data []byte) error {
	n.lock.Lock()
	defer n.lock.Unlock()
	n.Kids = make([]*node, len(data))
	return nil
}

func TestARecursiveTypeFallsBackOnItsMarshaler(t *testing.T) {
	type both struct {
		A *node
		B []*node
	}
	if got := formFor[both](); got != `box1 {A:*binary"node",B:[]#1}` {
		t.Errorf("the form is %s", got)
	}
	roundTrip(t, both{B: []*node{{Kids: make([]*node, 2)}}})
}

// The form and the bytes are what snapshots hold, and are never to be changed.
func TestGoldenOfMarshaledValuesAndAnys(t *testing.T) {
	type value struct {
		A [2]netip.Addr
		B *tally
		C []any
		D chan int `heapkit:"-"`
	}
	want := value{[2]netip.Addr{1: netip.AddrFrom4([4]byte{1, 2, 3, 4})}, &tally{n: new(7)},
		[]any{nil, true, 1.0, "s", json.Number("2"), []any{}, map[string]any{"k": nil}}, nil}
	golden := fromHex("00 0501020304  01 0237  08 00 0101 02000000000000f03f 030173 040132 0501 0602016b00")
	if got := formFor[value](); got != `box1 {A:[2]binary"Addr",B:*text"tally",C:[]any}` {
		t.Errorf("the form is %s", got)
	}
	if got := encode(t, want); string(got) != string(golden) || !reflect.DeepEqual(decoded[value](t, golden), want) {
		t.Errorf("got %x", got)
	}
	unchanged := must(changeTo[value](formFor[value]()))
	for n := range golden {
		if _, err := Recode(nil, golden[:n], unchanged); err == nil || decodeError[value](golden[:n]) == nil {
			t.Errorf("%x is accepted", golden[:n])
		}
	}
	recodes(t, want, want)
}

func TestAnAnyHoldsWhatJSONDecodes(t *testing.T) {
	const text = `{"a": [1, "two", null, true, {"b": [], "c": {}}], "big": 12345678901234567890}`
	for _, useNumber := range []bool{false, true} {
		var value map[string]any
		d := json.NewDecoder(strings.NewReader(text))
		if useNumber {
			d.UseNumber()
		}
		must(0, d.Decode(&value))
		roundTrip(t, value)
	}
	roundTrip(t, []any{[]any(nil), map[string]any(nil), false, 0.0, ""})
	roundTrip(t, map[any]int{nil: 1, "a": 2, 1.5: 3})
	ring := map[string]any{}
	ring["self"] = []any{ring}
	wantError(t, sizeError(ring), "leads back to itself")
	wantError(t, sizeError(struct{ Extra map[string]any }{map[string]any{"n": 1}}), "field Extra holds a int")
	for _, damaged := range []string{"02 05 01 00", "02 07 00"} { // a slice for a key, and no such tag
		if !errors.Is(decodeError[map[any]int](fromHex(damaged)), ErrDamaged) {
			t.Errorf("%s is accepted", damaged)
		}
	}
}

func TestAFieldThatIsLeftOutComesBackZero(t *testing.T) {
	type cached struct {
		N    int
		Lock sync.Mutex `heapkit:"-"`
		Memo *string    `heapkit:"-"`
	}
	got := &cached{N: 1, Memo: new("stale")}
	must(0, codecFor[cached]().Decode(unsafe.Pointer(got), fromHex("04")))
	if got.N != 2 || got.Memo != nil {
		t.Errorf("got %d and %v", got.N, got.Memo)
	}
}

func TestAKeyComesBackEqualOrIsRefused(t *testing.T) {
	type day struct {
		At    time.Time
		Share float64
	}
	now := time.Now()
	roundTrip(t, map[time.Time]int{now.UTC(): 1, now.Round(0): 2, {}: 3})
	encode(t, map[day]int{{now.UTC(), math.NaN()}: 1})
	for _, key := range []time.Time{now, now.In(must(time.LoadLocation("Europe/Berlin"))), now.In(time.FixedZone("X", 60))} {
		wantError(t, sizeError(struct{ Totals map[day]int }{map[day]int{{At: key}: 5}}), "field Totals has the key")
	}
	wantError(t, sizeError(map[tally]int{{n: new(1)}: 1}), "would be another key")

	// A snapshot may hold one instant twice, from two Locations of one name.
	twice := decoded[map[time.Time]int](t, fromHex("03  02 02 00 78 0158 0a  02 02 00 78 0158 02"))
	total := 0
	for at, n := range twice {
		total += n * int(at.Unix())
	}
	if total != 6 {
		t.Errorf("got %v", twice)
	}
}

func TestAValueThatChangesWhileItIsEncodedIsRefused(t *testing.T) {
	c, text := codecFor[string](), "short"
	prepared := must(c.Prepare(unsafe.Pointer(&text)))
	text = "much longer"
	if err := c.Encode(make([]byte, prepared.Size), unsafe.Pointer(&text), prepared); !errors.Is(err, ErrChanged) {
		t.Error(err)
	}
}
