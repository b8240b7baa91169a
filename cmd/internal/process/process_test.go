package process

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"errors"
	"slices"
	"testing"
)

func note(kind uint32, body []byte) []byte {
	header, _ := binary.Append(nil, binary.LittleEndian, [3]uint32{5, uint32(len(body)), kind})
	return slices.Concat(header, []byte("CORE\x00\x00\x00\x00"), body)
}

// smallCore has one thread, and three segments of which the first two touch.
func smallCore() []byte {
	status := make([]byte, 112+generalSize)
	binary.LittleEndian.PutUint64(status[112+16*8:], 0x401000) // IP
	binary.LittleEndian.PutUint64(status[112+19*8:], 0x7000)   // SP
	auxv, _ := binary.Append(nil, binary.LittleEndian, [2]uint64{9, 0x400000})
	contents := [][]byte{
		slices.Concat(note(1, status), note(2, make([]byte, floatSize)), note(6, auxv)),
		[]byte("second, "), []byte("first, "), []byte("apart"),
	}
	segments := []elf.Prog64{{Type: uint32(elf.PT_NOTE)}, {Type: 1, Vaddr: 0x1007}, {Type: 1, Vaddr: 0x1000}, {Type: 1, Vaddr: 0x2000}}
	header := elf.Header64{Type: uint16(elf.ET_CORE), Machine: uint16(elf.EM_X86_64), Phoff: 64, Phnum: uint16(len(segments))}
	copy(header.Ident[:], elf.ELFMAG+"\x02\x01\x01")
	offset := uint64(64 + binary.Size(segments))
	for i := range segments {
		segments[i].Off, segments[i].Filesz = offset, uint64(len(contents[i]))
		offset += segments[i].Filesz
	}
	core, _ := binary.Append(nil, binary.LittleEndian, header)
	core, _ = binary.Append(core, binary.LittleEndian, segments)
	return append(core, slices.Concat(contents...)...)
}

func readCore(core []byte) (*Image, error) { return ReadCore(bytes.NewReader(core), int64(len(core))) }

func TestReadCore(t *testing.T) {
	image, err := readCore(smallCore())
	if err != nil {
		t.Fatal(err)
	}
	if thread := image.Threads[0]; image.Entry != 0x400000 || thread.PC != 0x401000 || thread.Registers[SP] != 0x7000 || len(thread.Vectors) != 32 {
		t.Errorf("entry %v, thread %+v", image.Entry, thread)
	}
	if got := image.Bytes(0x1000, 13); string(got) != "first, second" {
		t.Errorf("across two segments: %q", got)
	}
	for _, missing := range []Range{{0xfff, 0x1001}, {0x1000, 0x1010}, {0x2001, 0x2006}, {0x3000, 0x3001}} {
		if got := image.Bytes(missing.Start, missing.Size()); got != nil {
			t.Errorf("%v: %q", missing, got)
		}
	}
}

func TestEveryCutIsRefused(t *testing.T) {
	core := smallCore()
	for length := range core {
		want := ErrCutCore
		if length < 64 {
			want = ErrNotCore
		}
		if _, err := readCore(core[:length]); !errors.Is(err, want) {
			t.Fatalf("at %d bytes: %v", length, err)
		}
	}
}

func FuzzReadCore(f *testing.F) {
	f.Add(smallCore())
	f.Fuzz(func(t *testing.T, core []byte) {
		image, err := readCore(core)
		if err != nil {
			if !errors.Is(err, ErrNotCore) && !errors.Is(err, ErrCutCore) {
				t.Fatal(err)
			}
			return
		}
		for _, r := range image.regions {
			if got := image.Bytes(r.Start, r.Size()); uint64(len(got)) != r.Size() || r.Size() > uint64(len(core)) {
				t.Fatalf("%d bytes of the region %v", len(got), r.Range)
			}
		}
	})
}
