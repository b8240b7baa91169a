package heapfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/internal/testkit/heaptest"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// parts is a file taken apart, to be changed and sealed with true checksums.
type parts struct {
	image    []byte
	sections []section
}

func takeApart(tb testing.TB, file []byte) *parts {
	start := binary.LittleEndian.Uint64(file[metadataOffset:])
	sections, err := splitSections(file[start : len(file)-checksumSize])
	check(tb, err)
	return &parts{file[FrameSize:start], sections}
}

func (p *parts) set(tag string, payload func(*encoder)) {
	var e encoder
	payload(&e)
	for i := range p.sections {
		if p.sections[i].tag == tag {
			p.sections[i].payload = e.bytes
		}
	}
}

func (p *parts) sumFrames() {
	p.set(tagChecksums, func(e *encoder) {
		for frame := range slices.Chunk(p.image, FrameSize) {
			e.word(checksum(frame))
		}
	})
}

func (p *parts) metadata() []byte {
	var e encoder
	for _, s := range p.sections {
		start := len(e.bytes)
		if e.section(s.tag, func() { e.bytes = append(e.bytes, s.payload...) }); !s.required {
			e.bytes[start+4] = 0
		}
	}
	return e.bytes
}

func seal(image, metadata []byte) []byte {
	header := newHeader(int64(FrameSize+len(image)), int64(len(metadata)+checksumSize))
	return binary.LittleEndian.AppendUint32(slices.Concat(header, image, metadata), checksum(metadata))
}

// examine makes every check that there is, and hands a sound heap to use.
func examine(tb testing.TB, path string, file []byte, use func(*walker.Heap)) error {
	check(tb, os.WriteFile(path, file, 0o600))
	defer os.Remove(path) // overwriting it would wait for the disk
	f, err := Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	m, err := f.Load(vm.Host{}, nil)
	if err != nil {
		return err
	}
	defer m.Close()
	h := f.View(m.Memory)
	if err := errors.Join(walker.Verify(h), f.CheckLandmarks(h)); err != nil {
		return err
	}
	use(h)
	return nil
}

func TestStructureChecks(t *testing.T) {
	payload := func(tag string, numbers ...uint64) func(*parts) {
		return func(p *parts) { p.set(tag, func(e *encoder) { e.numbers(numbers...) }) }
	}
	repeat := func(tag string, n int, numbers ...uint64) func(*parts) {
		return payload(tag, slices.Repeat(numbers, n)...)
	}
	add := func(sections ...section) func(*parts) {
		return func(p *parts) { p.sections = append(p.sections, sections...) }
	}
	landmarks := func(first, second layout.Addr) func(*parts) {
		return func(p *parts) {
			p.set(tagLandmarks, func(e *encoder) { e.word(uint32(first.Ref())); e.word(uint32(second.Ref())) })
		}
	}
	b := heaptest.Sample(t)
	filler := b.Filler(FrameSize)
	whole, path := encoded(t, b.Heap), filepath.Join(t.TempDir(), "test.heap")
	for _, c := range []struct {
		change func(*parts)
		kind   error
		cause  string
	}{
		{add(section{"NEXT", false, []byte("skipped")}), nil, ""},
		{func(p *parts) { slices.Reverse(p.sections) }, nil, ""},
		{add(section{"NEXT", true, nil}), ErrNewer, `section "NEXT"`},
		{add(section{tagRoots, false, nil}), ErrDamaged, "ROOT occurs 2 times"},
		{func(p *parts) { p.sections = p.sections[1:] }, ErrDamaged, "HEAP occurs 0 times"},
		{add(slices.Repeat([]section{{tag: "NEXT"}}, maxSections)...), ErrTooLarge, "1024 sections"},
		{payload(tagHeap, 0, 0, 0), ErrDamaged, "left over"},
		{payload(tagHeap, 0, 2), ErrDamaged, "out of range"},
		{payload(tagHeap, 1<<40), ErrDamaged, "name runs past"},
		{payload(tagKlasses, 1, 'K', 2, 16, 0, 0), ErrDamaged, "out of range"},
		{payload(tagKlasses, 1, 'K', 0, 16, 0, 1<<40), ErrDamaged, "out of range"},
		{payload(tagKlasses, 1, 'K', 0, 16, 0, 1, 0, uint64(layout.Reference), 8, 1, 0), layout.ErrBadKlass, "overlaps the header"},
		{payload(tagKlasses), walker.ErrCorrupt, "unknown klass"},
		{payload(tagSpaces, 0, 8, 16, 8), ErrDamaged, "outside the heap"},
		{payload(tagSpaces, 0, layout.Guard, layout.MaxHeap+8, 1<<40), ErrDamaged, "out of range"},
		{payload(tagSpaces, 0, layout.Guard, layout.MaxHeap, 1<<40), ErrDamaged, "the spaces call for"},
		{repeat(tagSpaces, maxSpaces+1, 0, layout.Guard, layout.Guard, 0), ErrTooLarge, "65536 spaces"},
		{payload(tagRoots, 0, 0, 1<<32), ErrDamaged, "out of range"},
		{payload(tagRoots, 0, 0, 1), walker.ErrCorrupt, "root 0"},
		{repeat(tagCards, 2, 512, 1024), ErrDamaged, "out of order"},
		{landmarks(layout.Guard+8, filler), ErrDamaged, "can cover 0x10000"},
		{landmarks(layout.Guard, layout.Guard), ErrDamaged, "can cover 0x20000"},
		{landmarks(layout.Guard, filler+8), ErrDamaged, "landmark of 0x20000"},
		{payload(tagChecksums), ErrDamaged, "the spaces call for"},
		{func(p *parts) { p.image = p.image[:FrameSize] }, ErrDamaged, "the image ends"},
		{func(p *parts) { p.image[0xd0] = 1; p.sumFrames() }, ErrDamaged, "outside the spaces"},
	} {
		p := takeApart(t, bytes.Clone(whole))
		c.change(p)
		err := examine(t, path, seal(p.image, p.metadata()), func(h *walker.Heap) { heaptest.WantEqual(t, h, b.Heap) })
		if !errors.Is(err, c.kind) || err != nil && !strings.Contains(err.Error(), c.cause) {
			t.Errorf("got %v, want %v: %s", err, c.kind, c.cause)
		}
	}
	if err := examine(t, path, seal(nil, []byte("HEAP")), nil); !errors.Is(err, ErrDamaged) {
		t.Errorf("half a section: %v", err)
	}
}

func TestHeaderChecks(t *testing.T) {
	const huge = FrameSize + maxMetadata + 1
	for cause, c := range map[string]struct{ version, size, declared, metadata int64 }{
		"is version 4, and this release reads up to 3": {4, FrameSize, FrameSize, 0},
		"no format version 0":                          {0, FrameSize, FrameSize, 0},
		"goes on past its end":                         {1, FrameSize + 1, FrameSize, 0},
		"metadata starts past the end":                 {1, FrameSize, FrameSize, FrameSize - 3},
		"more than 1073741824 bytes of metadata":       {1, huge, huge, FrameSize},
	} {
		header, path := newHeader(c.metadata, c.declared-c.metadata), filepath.Join(t.TempDir(), "test.heap")
		header[versionOffset] = byte(c.version)
		binary.LittleEndian.PutUint32(header[checksumOffset:], headerChecksum(header))
		check(t, errors.Join(os.WriteFile(path, header, 0o600), os.Truncate(path, c.size)))
		if _, err := Open(path); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

// A few bytes can declare a klass that inherits thousands of fields.
func TestInheritedFieldsCountTowardsTheLimit(t *testing.T) {
	b := heaptest.New(t)
	wide := b.Struct("Wide", slices.Repeat([]layout.Field{{Type: layout.Int8}}, 100)...)
	b.Define(layout.Klass{Name: "Sub", Super: wide})
	var e encoder
	for _, k := range b.Klasses.All()[1:] {
		e.klass(k)
	}
	for limit, want := range map[int]error{203: nil, 202: ErrTooLarge} {
		d := decoder{rest: e.bytes}
		if d.klasses(limit, nil); !errors.Is(d.err, want) {
			t.Errorf("limit %d: %v", limit, d.err)
		}
	}
}

func TestWriteRefusesWhatCouldNotBeOpened(t *testing.T) {
	h := heaptest.Sample(t).Heap
	*h.Memory.Klass(layout.Guard) = 0
	if err := Write(io.Discard, h); !errors.Is(err, walker.ErrCorrupt) {
		t.Errorf("a bad header: %v", err)
	}
	h.Spaces[0].End = 0
	if err := Write(io.Discard, h); !errors.Is(err, walker.ErrCorrupt) {
		t.Errorf("a bad space: %v", err)
	}
	h.Spaces = slices.Repeat(h.Spaces[1:2], maxSpaces+1)
	if err := Write(io.Discard, h); !errors.Is(err, ErrTooLarge) {
		t.Errorf("too many spaces: %v", err)
	}
}

// FuzzRepaired changes the metadata and the start of the image, and then repairs
// every checksum, so that the checks behind them are reached. What passes them
// all must be fit to analyse, and must survive being written again.
func FuzzRepaired(f *testing.F) {
	p := takeApart(f, encoded(f, heaptest.Sample(f).Heap))
	f.Add(bytes.TrimRight(p.image, "\x00"), p.metadata())
	f.Add([]byte{}, takeApart(f, encoded(f, heaptest.New(f).Heap)).metadata())
	path := filepath.Join(f.TempDir(), "test.heap")
	f.Fuzz(func(t *testing.T, start, metadata []byte) {
		p := parts{image: make([]byte, (len(start)+FrameSize-1)/FrameSize*FrameSize)}
		copy(p.image, start)
		if p.sections, _ = splitSections(metadata); p.sections != nil {
			p.sumFrames()
			metadata = p.metadata()
		}
		err := examine(t, path, seal(p.image, metadata), func(h *walker.Heap) {
			g, err := walker.NewGraph(h)
			check(t, err)
			g.Dominators().Classes()
			check(t, examine(t, path, encoded(t, h), func(again *walker.Heap) { heaptest.WantEqual(t, again, h) }))
		})
		is := func(kind error) bool { return errors.Is(err, kind) }
		if !slices.ContainsFunc([]error{nil, ErrDamaged, ErrNewer, ErrTooLarge, walker.ErrCorrupt}, is) {
			t.Fatalf("an error of no known kind: %v", err)
		}
	})
}
