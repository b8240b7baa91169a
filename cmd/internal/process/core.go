package process

// A core file is read in three steps:
//
//  1. Check that every segment lies within the file, so that a cut core is refused whole.
//  2. Take the threads and the entry point from its notes.
//  3. Join the segments that touch into regions, each of which is read on first use.
//     A reservation joins none, so that it is not read with its neighbours.

import (
	"cmp"
	"debug/elf"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
)

// The errors of [ReadCore].
var (
	ErrNotCore = errors.New("not a core file of linux/amd64")
	ErrCutCore = errors.New("the core file is cut short")
)

func errCut(size int64, need uint64) error {
	return fmt.Errorf("%w: it has %d bytes of at least %d; copy it again, or take another with 'ulimit -c unlimited' and room on the disk",
		ErrCutCore, size, need)
}

// ReadCore opens the core in the first size bytes of r, which must stay open while the image is in use.
func ReadCore(r io.ReaderAt, size int64) (*Image, error) {
	segments, err := readSegments(r, size)
	if err != nil {
		return nil, err
	}
	image := new(Image)
	var loads []elf.Prog64
	var total uint64
	for _, s := range segments {
		if s.Filesz == 0 {
			continue
		}
		if s.Off > uint64(size) || s.Filesz > uint64(size)-s.Off {
			return nil, errCut(size, s.Off+s.Filesz)
		}
		total += s.Filesz
		if total > uint64(size) || s.Vaddr+s.Filesz < s.Vaddr {
			return nil, fmt.Errorf("%w: its segments overlap", ErrNotCore)
		}
		switch elf.ProgType(s.Type) {
		case elf.PT_LOAD:
			loads = append(loads, s)
		case elf.PT_NOTE:
			notes := make([]byte, s.Filesz)
			if _, err := r.ReadAt(notes, int64(s.Off)); err != nil {
				return nil, err
			}
			image.readNotes(notes)
		}
	}
	if len(image.Threads) == 0 || image.Entry == 0 {
		return nil, fmt.Errorf("%w: it lists no threads or no entry point", ErrNotCore)
	}
	slices.SortFunc(loads, func(a, b elf.Prog64) int { return cmp.Compare(a.Vaddr, b.Vaddr) })
	for len(loads) > 0 {
		n, end := 1, loads[0].Vaddr+loads[0].Filesz
		for ; n < len(loads) && loads[n].Vaddr == end && !isReservation(loads[n-1]) && !isReservation(loads[n]); n++ {
			end += loads[n].Filesz
		}
		if n < len(loads) && loads[n].Vaddr < end {
			return nil, fmt.Errorf("%w: its segments overlap", ErrNotCore)
		}
		image.regions = append(image.regions, fileRegion(r, loads[:n], Range{Address(loads[0].Vaddr), Address(end)}))
		loads = loads[n:]
	}
	return image, nil
}

// isReservation reports whether s looks like address space that has been reserved and not used. The
// runtime has a gigabyte of that around its own tables, and gcore writes it all out. A smaller
// segment may be pages that the program has protected inside an object.
func isReservation(s elf.Prog64) bool {
	const smallest = 16 << 20
	return elf.ProgFlag(s.Flags)&elf.PF_W == 0 && s.Filesz >= smallest
}

// readSegments reads the program headers. debug/elf would also read the section headers,
// which gdb puts last, and so could not tell a cut core from something else.
func readSegments(r io.ReaderAt, size int64) ([]elf.Prog64, error) {
	read := func(offset uint64, length int) (*io.SectionReader, error) {
		if offset > uint64(size) || int64(length) > size-int64(offset) {
			return nil, errCut(size, offset+uint64(length))
		}
		return io.NewSectionReader(r, int64(offset), int64(length)), nil
	}
	var h elf.Header64
	err := binary.Read(io.NewSectionReader(r, 0, size), binary.LittleEndian, &h)
	if err != nil || string(h.Ident[:len(elf.ELFMAG)]) != elf.ELFMAG || elf.Class(h.Ident[elf.EI_CLASS]) != elf.ELFCLASS64 ||
		elf.Type(h.Type) != elf.ET_CORE || elf.Machine(h.Machine) != elf.EM_X86_64 {
		return nil, ErrNotCore
	}
	const extended = 0xffff // says that the count is in the first section header
	count := uint32(h.Phnum)
	if count == extended {
		var first elf.Section64
		section, err := read(h.Shoff, binary.Size(first))
		if err != nil {
			return nil, err
		}
		if err := binary.Read(section, binary.LittleEndian, &first); err != nil {
			return nil, err
		}
		count = first.Info
	}
	table, err := read(h.Phoff, int(count)*binary.Size(elf.Prog64{}))
	if err != nil {
		return nil, err
	}
	segments := make([]elf.Prog64, count)
	return segments, binary.Read(table, binary.LittleEndian, segments)
}

func fileRegion(r io.ReaderAt, segments []elf.Prog64, span Range) *region {
	return &region{Range: span, load: func() ([]byte, error) {
		data := make([]byte, span.Size())
		for _, s := range segments {
			if _, err := r.ReadAt(data[Address(s.Vaddr)-span.Start:][:s.Filesz], int64(s.Off)); err != nil {
				return nil, fmt.Errorf("reading the core file: %w", err)
			}
		}
		return data, nil
	}}
}

func (m *Image) readNotes(notes []byte) {
	const (
		header      = 12
		registersAt = 112 // in a prstatus
		ntAuxv      = 6
	)
	padded := func(n uint64) uint64 { return (n + 3) &^ 3 }
	for len(notes) >= header {
		start := header + padded(uint64(binary.LittleEndian.Uint32(notes)))
		end := start + uint64(binary.LittleEndian.Uint32(notes[4:]))
		if end > uint64(len(notes)) {
			return
		}
		switch kind, body := elf.NType(binary.LittleEndian.Uint32(notes[8:])), notes[start:end]; {
		case kind == elf.NT_PRSTATUS && len(body) >= registersAt+generalSize:
			m.Threads = append(m.Threads, newThread(body[registersAt:]))
		case kind == elf.NT_FPREGSET && len(body) >= floatSize && len(m.Threads) > 0:
			m.Threads[len(m.Threads)-1].setVectors(body)
		case kind == ntAuxv:
			m.Entry = entryOf(body)
		}
		notes = notes[min(padded(end), uint64(len(notes))):]
	}
}
