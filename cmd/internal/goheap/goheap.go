// Package goheap turns the memory of a Go program into a heap of heapkit's.
//
//  1. Read the offsets of the runtime's structs from DWARF (runtime.go).
//  2. List the spans, which say where each object is and which of its words are pointers (spans.go).
//  3. Find the roots: globals, each goroutine's live slots, registers, and the runtime's
//     queues (roots.go, goroutines.go, stacks.go).
//  4. Mark from them, and let types spread along the pointers. A type is believed only
//     if its pointers are where the runtime's bitmap has them (trace.go, infer.go).
//  5. Copy what was marked, with a stand-in for each variable, frame and goroutine (write.go).
//
// vocabulary.go has all that a reader of the result needs to know.
package goheap

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"

	"github.com/heapkit/heapkit/cmd/internal/goexe"
	"github.com/heapkit/heapkit/cmd/internal/process"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// The reasons for which an image is refused, besides those of package goexe.
var (
	ErrTooLarge   = errors.New("the heap is past the limit")
	ErrUnreadable = errors.New("the runtime's state cannot be read")
)

// Program is an executable whose runtime has a known layout.
type Program struct {
	symbols *goexe.Symbols
	layout  *runtimeLayout
}

// NewProgram checks all that can be checked without stopping a process.
func NewProgram(symbols *goexe.Symbols) (*Program, error) {
	l, err := readLayout(symbols)
	return &Program{symbols, l}, err
}

// Options say how to read an image.
type Options struct {
	// SameBuild says that the executable is known to be the process's, whatever its build ID.
	SameBuild bool
	// Progress, if not nil, is told now and then how much is done.
	Progress func(done, total int64)
	// Limit is the most that the result may take. Zero means all that a heap can hold.
	Limit layout.Size
}

// Heap is a Go program's reachable objects. It no longer needs the image.
type Heap struct {
	*walker.Heap
	Facts   Facts
	mapping *vm.Mapping
}

// Facts are the totals of a capture.
type Facts struct {
	// Garbage is what was allocated but not reachable. It is not in the heap.
	Reachable, Garbage walker.Tally
	Untyped, Stacks    layout.Size
	// Unwound counts the goroutines whose frames were found. The others' stacks were scanned conservatively.
	Goroutines, Unwound uint64
	// Dangling counts the free slots that a pointer led to, which no correct program has.
	Dangling uint64
}

// Close frees the heap's memory.
func (h *Heap) Close() error { return h.mapping.Close() }

// Read finds the heap in an image of the program.
func (p *Program) Read(image *process.Image, options Options) (*Heap, error) {
	m := &memory{image: image, exe: p.symbols, layout: p.layout, bias: image.Entry - p.symbols.Layout().Entry}
	if err := m.checkExecutable(options.SameBuild); err != nil {
		return nil, err
	}
	if options.Progress == nil {
		options.Progress = func(int64, int64) {}
	}
	t, err := newTracer(m, options.Progress)
	if err != nil {
		return nil, err
	}
	t.traceRoots()
	if err := m.failure(); err != nil {
		return nil, err
	}
	return t.write(cmp.Or(options.Limit, layout.MaxHeap-layout.Guard))
}

// checkExecutable fails unless the image is of the executable.
func (m *memory) checkExecutable(sameBuild bool) error {
	wrong := func(why string) error {
		return cmp.Or(m.image.Err(), fmt.Errorf("%w: %s; give --exe the file that the process ran, or the one that it was stripped from", goexe.ErrWrongFile, why))
	}
	if at, id := m.exe.BuildID(); id != nil && !sameBuild {
		switch loaded := m.image.Bytes(at+m.bias, uint64(len(id))); {
		case loaded == nil:
			return wrong("the process's memory has no build ID where the executable's would be (a core needs bit 4 of coredump_filter)")
		case !bytes.Equal(loaded, id):
			return wrong("the process has another build ID")
		}
	}
	// This is all there is to go by for a program that was linked with -buildid=.
	module := m.layout.firstModule + m.bias
	if m.image.Bytes(module, m.layout.module.size) == nil {
		return wrong("the process's memory lacks its data")
	}
	functions := m.readFunctions()
	first, last := m.exe.OutermostFunctions()
	for _, entry := range []address{first + m.bias, last + m.bias} {
		if f, ok := functions.find(entry); !ok || f.entry != entry {
			return wrong("the process's code lies elsewhere")
		}
	}
	if m.address(module, m.layout.module.next) != 0 {
		return fmt.Errorf("%w: it has loaded plugins or shared Go libraries, which heaptool cannot read; link them into the program", goexe.ErrUnknownLayout)
	}
	return nil
}
