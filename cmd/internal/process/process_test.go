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

type load struct {
	at    Address
	flags elf.ProgFlag
	data  []byte
}

// smallCore has three segments of which the first two touch.
func smallCore() []byte {
	return coreOf(load{0x1007, elf.PF_R, []byte("second, ")}, load{0x1000, elf.PF_W, []byte("first, ")}, load{0x2000, elf.PF_W, []byte("apart")})
}

// coreOf returns a core that has one thread.
func coreOf(loads ...load) []byte {
	status := make([]byte, 112+generalSize)
	binary.LittleEndian.PutUint64(status[112+16*8:], 0x401000) // IP
	binary.LittleEndian.PutUint64(status[112+19*8:], 0x7000)   // SP
	auxv, _ := binary.Append(nil, binary.LittleEndian, [2]uint64{9, 0x400000})
	contents := [][]byte{slices.Concat(note(1, status), note(2, make([]byte, floatSize)), note(6, auxv))}
	segments := []elf.Prog64{{Type: uint32(elf.PT_NOTE)}}
	for _, l := range loads {
		contents = append(contents, l.data)
		segments = append(segments, elf.Prog64{Type: uint32(elf.PT_LOAD), Flags: uint32(l.flags), Vaddr: uint64(l.at)})
	}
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

func TestAReservationIsNotReadWithItsNeighbours(t *testing.T) {
	const size = 16 << 20
	for flags, want := range map[elf.ProgFlag]int{elf.PF_R: 2, elf.PF_R | elf.PF_W: size + 2} {
		image, err := readCore(coreOf(load{0xfff, elf.PF_W, []byte("a")}, load{0x1000, flags, make([]byte, size)}, load{0x1000 + size, elf.PF_W, []byte("b")}))
		if err != nil {
			t.Fatal(err)
		}
		neighbours := string(image.Bytes(0xfff, 1)) + string(image.Bytes(0x1000+size, 1))
		read := 0
		for _, r := range image.regions {
			read += len(r.data)
		}
		if neighbours != "ab" || read != want {
			t.Errorf("%v: %q after reading %d bytes, want %d", flags, neighbours, read, want)
		}
		if len(image.Bytes(0x1000, size)) != size {
			t.Errorf("%v: the segment itself cannot be read", flags)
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
