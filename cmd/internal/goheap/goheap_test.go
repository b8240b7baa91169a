package goheap

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/cmd/internal/goexe"
	"github.com/heapkit/heapkit/cmd/internal/leaktest"
	"github.com/heapkit/heapkit/cmd/internal/process"
	"github.com/heapkit/heapkit/walker"
)

// specimen is a program's executable, and an image of it.
type specimen struct {
	file    []byte
	program *Program
	image   *process.Image
}

func load(file []byte) (*Program, error) {
	exe, err := goexe.Open(bytes.NewReader(file))
	if err != nil {
		return nil, err
	}
	symbols, err := exe.ReadSymbols(func(int64, int64) {})
	if err != nil {
		return nil, err
	}
	return NewProgram(symbols)
}

func newSpecimen(tb testing.TB, kind string) (s specimen) {
	tb.Helper()
	path := leaktest.Build{Flags: []string{"-ldflags=-compressdwarf=false"}}.Compile(tb)
	p := leaktest.Start(tb, path, kind)
	var err error
	s.file, err = os.ReadFile(path)
	if err == nil {
		s.program, err = load(s.file)
	}
	if err == nil {
		s.image, err = process.Copy(p.Process.Pid, s.program.symbols.Layout())
	}
	if err != nil {
		leaktest.SkipIfForbidden(tb, err.Error())
		tb.Fatal(err)
	}
	_ = p.Process.Kill()
	tb.Cleanup(s.image.Close)
	return s
}

// wantSoundOrRefused reads an image that may be damaged.
func wantSoundOrRefused(t *testing.T, p *Program, image *process.Image, err error) {
	t.Helper()
	var heap *Heap
	if err == nil {
		heap, err = p.Read(image, Options{Limit: 1 << 30})
	}
	if err == nil {
		defer heap.Close()
		if err := walker.Verify(heap.Heap); err != nil {
			t.Fatal(err)
		}
		return
	}
	reasons := []error{ErrTooLarge, ErrUnreadable, goexe.ErrNotGo, goexe.ErrNoSymbols, goexe.ErrUnknownLayout, goexe.ErrWrongFile, goexe.ErrDamaged}
	if !slices.ContainsFunc(reasons, func(reason error) bool { return errors.Is(err, reason) }) {
		t.Fatalf("an error of no known kind: %v", err)
	}
}

// patchSize is that of a patch: which part to change, where in it, and to what.
const patchSize = 1 + 4 + 2

// patch changes some bytes of the parts, and returns the function that changes them back.
// Real files are too large for a fuzzer to take whole.
func patch(parts [][]byte, patches []byte) (undo func()) {
	var places, were [][]byte
	for ; len(patches) >= patchSize; patches = patches[patchSize:] {
		part := parts[int(patches[0])%len(parts)]
		place := part[int(binary.LittleEndian.Uint32(patches[1:]))%len(part):]
		place = place[:min(len(place), 1+int(patches[0])/128)]
		places, were = append(places, place), append(were, slices.Clone(place))
		copy(place, patches[5:])
	}
	return func() {
		for i, place := range slices.Backward(places) {
			copy(place, were[i])
		}
	}
}

func addPatches(f *testing.F) {
	random := rand.NewChaCha8([32]byte{})
	for count := range 12 {
		patches := make([]byte, count*count*patchSize)
		_, _ = random.Read(patches)
		f.Add(patches)
	}
}

func FuzzExecutable(f *testing.F) {
	s := newSpecimen(f, "context")
	file, err := elf.NewFile(bytes.NewReader(s.file))
	if err != nil {
		f.Fatal(err)
	}
	parts := [][]byte{s.file[:4096]}
	for _, name := range []string{".debug_info", ".debug_info", ".debug_info", ".debug_loclists", ".debug_addr", ".gopclntab", ".gopclntab", ".rodata", ".rodata"} {
		parts = append(parts, s.file[file.Section(name).Offset:][:file.Section(name).FileSize])
	}
	addPatches(f)
	f.Fuzz(func(t *testing.T, patches []byte) {
		defer patch(parts, patches)()
		p, err := load(s.file)
		wantSoundOrRefused(t, p, s.image, err)
	})
}

// FuzzImage damages what a core would hold: the spans and their objects, the stacks, and the runtime's variables.
func FuzzImage(f *testing.F) {
	s := newSpecimen(f, "churn")
	l := s.program.layout
	m := &memory{image: s.image, exe: s.program.symbols, layout: l}
	tracer, err := newTracer(m, func(int64, int64) {})
	if err != nil {
		f.Fatal(err)
	}
	var records, objects, goroutines [][]byte
	for at := range words(m.slice(l.allSpans, field{}, wordSize)) {
		records = append(records, m.bytes(at, m.exe.Named["runtime.mspan"].Size))
	}
	for _, span := range tracer.spans.all {
		if span.hasPointers {
			objects = append(objects, span.data)
		}
	}
	for g := range words(m.slice(l.allGs, field{}, wordSize)) {
		if stack := tracer.stackOf(g); stack.Size() > 0 {
			goroutines = append(goroutines, m.bytes(g, l.types.g.Size), m.bytes(stack.End-512, 512))
		}
	}
	parts := slices.Concat(records[:10], objects[:min(len(objects), 60)], goroutines[:min(len(goroutines), 50)], [][]byte{
		m.bytes(l.firstModule, l.module.size), m.bytes(l.allSpans, 24), m.bytes(l.allGs, 24), m.bytes(l.allP, 24), m.bytes(l.allFin, 8), m.bytes(l.allM, 8),
	})
	addPatches(f)
	f.Fuzz(func(t *testing.T, patches []byte) {
		defer patch(parts, patches)()
		wantSoundOrRefused(t, s.program, s.image, nil)
	})
}

func TestAHeapPastTheLimit(t *testing.T) {
	s := newSpecimen(t, "map")
	if _, err := s.program.Read(s.image, Options{Limit: 8 << 20}); !errors.Is(err, ErrTooLarge) || !strings.Contains(err.Error(), "capture the program earlier") {
		t.Errorf("got %v", err)
	}
}

func TestAFieldThatHasGone(t *testing.T) {
	file, err := os.ReadFile(leaktest.Build{Flags: []string{"-ldflags=-compressdwarf=false"}}.Compile(t))
	if err != nil {
		t.Fatal(err)
	}
	_, err = load(bytes.ReplaceAll(file, []byte("freeIndexForScan"), []byte("freeIndexRenamed")))
	if !errors.Is(err, goexe.ErrUnknownLayout) || !strings.Contains(err.Error(), "runtime.mspan.freeIndexForScan") {
		t.Errorf("got %v", err)
	}
}
