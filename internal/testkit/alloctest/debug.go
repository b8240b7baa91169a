package alloctest

import (
	"bytes"
	"strings"
	"testing"
	"unsafe"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Says ends the test unless err wraps want and holds the phrases, in order.
func Says(t testing.TB, err, want error, phrases ...string) {
	t.Helper()
	Is(t, err, want)
	rest := err.Error()
	for _, phrase := range phrases {
		var ok bool
		if _, rest, ok = strings.Cut(rest, phrase); !ok {
			t.Fatalf("%q is missing from, or out of place in:\n%v", phrase, err)
		}
	}
}

// flip inverts the byte at an offset from b's start, which may lie outside b.
func flip(b []byte, offset int) {
	*(*byte)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(b)), offset)) ^= 0xff
}

func testCanaries(t *testing.T, open Opener) {
	sides := map[int]string{13: "past the end", 28: "past the end"}
	for offset := -layout.ArrayHeader; offset < 0; offset++ {
		sides[offset] = "before the start"
	}
	for offset, side := range sides {
		a := open.New(t, Config{Debug: true})
		b := Alloc(t, a, 13)
		flip(b, offset)
		for _, err := range []error{a.Free(b), Err(a.Realloc(b, 100)), a.Verify(), a.Close()} {
			Says(t, err, alloc.ErrOverrun, side+" of the 13-byte block at 0x10000", "testCanaries", "debug.go:")
		}
	}
}

func testLeaks(t *testing.T, open Opener) {
	t.Setenv("HEAPKIT_DEBUG", "1")
	a := open.New(t, Config{})
	Alloc(t, a, 7)
	for range 3 {
		Alloc(t, a, 100)
	}
	OK(t, a.Free(Alloc(t, a, 5000)))
	err := a.Close()
	Says(t, err, alloc.ErrLeak, "307 bytes in 4 blocks never freed",
		"300 bytes in 3 blocks", "testLeaks", "7 bytes in 1 block, the first at 0x10000", "testLeaks")
	if strings.Contains(err.Error(), "Checker") {
		t.Errorf("the report shows the allocator's own frames:\n%v", err)
	}
}

func testPoison(t *testing.T, open Opener) {
	a := open.New(t, Config{Debug: true})
	b := Alloc(t, a, 40)
	if !bytes.Equal(b, bytes.Repeat([]byte{0xcd}, 40)) {
		t.Errorf("a new block holds %x", b)
	}
	OK(t, Err(a.Realloc(b, 39)))
	if !bytes.Equal(b, bytes.Repeat([]byte{0xdd}, 40)) {
		t.Errorf("a block that has moved leaves %x", b)
	}
}

func testUseAfterFree(t *testing.T, open Opener) {
	for offset, where := range map[int]string{0: "at offset 0", 39: "at offset 39", 45: "at offset 45", -4: "in the header"} {
		a := open.New(t, Config{Debug: true, MaxSize: 1 << 20})
		b := Alloc(t, a, 40)
		OK(t, a.Free(b))
		if next := Alloc(t, a, 40); Address(next) == Address(b) {
			t.Fatal("a freed block was used again at once")
		}
		OK(t, a.Verify())
		flip(b, offset)
		reports := []error{a.Verify()}
		// The free that ends the block's wait reports it, and frees nothing.
		var err error
		var last []byte
		for i := 0; i < 100 && err == nil; i++ {
			last = Alloc(t, a, 5000)
			err = a.Free(last)
		}
		OK(t, a.Free(last))
		if offset < 0 { // such a block is never used again
			Is(t, a.Free(b), alloc.ErrDoubleFree)
		}
		for _, err := range append(reports, err, a.Verify(), a.Close()) {
			Says(t, err, alloc.ErrUseAfterFree, where+" of the 40-byte block at 0x10000",
				"allocated at", "testUseAfterFree", "freed at", "testUseAfterFree")
		}
	}
}

func testQuarantineIsUnseen(t *testing.T, open Opener) {
	t.Setenv("HEAPKIT_DEBUG", "true")
	a := open.New(t, Config{})
	kept, stale := Alloc(t, a, 10), Alloc(t, a, 100)
	OK(t, a.Free(stale))
	Says(t, a.Free(stale[8:]), alloc.ErrDoubleFree, "was freed at", "testQuarantineIsUnseen")
	if s := a.Stats(); s.Blocks != 1 || s.Requested != 10 || s.Used != 48 {
		t.Errorf("one block of 10 bytes gives %+v", s)
	}
	stale[3] = 1
	OK(t, a.Inspect(func(h *walker.Heap) error {
		for o, err := range walker.Walk(h) {
			if OK(t, err); o.Addr != layout.Guard && h.Memory.Mark(o.Addr).IsObject() {
				t.Errorf("the walk finds an object at %v", o.Addr)
			}
		}
		return nil
	}))
	OK(t, a.Free(kept))
	Says(t, a.Close(), alloc.ErrUseAfterFree, "at offset 3 of the 100-byte block")
}
