// Package trace reads records of a program's calls to malloc, and replays them.
package trace

import (
	"errors"
	"fmt"
	"io"
	"math/bits"

	"github.com/heapkit/heapkit/internal/manual"
	"github.com/heapkit/heapkit/layout"
)

// maxOps bounds a trace, and with it the memory that reading one takes.
const maxOps = 1 << 28

// Kind is what an operation does.
type Kind uint8

// The kinds of operation.
const (
	Alloc Kind = iota
	Free
	Realloc
	AllocAligned
)

// Slot names a live block. Slots are dense, and are used again after a free.
// Slot zero is the null pointer.
type Slot uint32

// Op is one call.
type Op struct {
	Slot     Slot
	Size     uint32
	Kind     Kind
	LogAlign uint8 // for AllocAligned
}

// Trace is a sequence of calls that is known to be valid.
type Trace struct {
	Format string // "rep", "mtrace" or "valgrind"
	Ops    []Op
	Slots  int // one more than the highest slot

	PeakRequested layout.Size
	EndRequested  layout.Size
	PeakObjects   layout.Size // with headers and padding
	OpsToPeak     int         // how many operations it takes to reach PeakObjects

	// These calls are counted and left out of Ops.
	UntracedFrees int // of memory whose allocation the trace lacks
	FailedAllocs  int // that the program itself saw fail

	// Warnings has a sentence, with a line number, for each way in which the log
	// had to be made up for.
	Warnings []string

	lines []int // of each operation
}

// A parser turns the lines of one format into calls on a builder.
type parser interface {
	parse(text []byte) error
	// parseUnended is parse for a last line without a line ending, which may be cut off.
	parseUnended(text []byte) error
	end() error
}

// Read parses a .rep file, a glibc mtrace log or a valgrind --trace-malloc log.
// It tells format and compression from the content. The text is UTF-8, unless a
// byte order mark says that it is UTF-16.
func Read(r io.Reader) (*Trace, error) {
	lines, head, err := openText(r)
	if err != nil {
		return nil, err
	}
	b := &builder{Trace: Trace{Slots: 1}, blocks: map[name]block{}}
	p := b.parserFor(head)
	for b.line = 1; lines.Scan(); b.line++ {
		parse := p.parse
		if lines.unended {
			parse = p.parseUnended
		}
		if err := parse(lines.Bytes()); err != nil {
			// A failed read cuts the last line short, and is the real cause.
			if lines.Err() != nil {
				break
			}
			return nil, fmt.Errorf("line %d: %w", b.line, err)
		}
		if len(b.Ops) > maxOps {
			return nil, fmt.Errorf("line %d: the trace has more than %d operations", b.line, maxOps)
		}
	}
	if err := lines.Err(); err != nil {
		return nil, fmt.Errorf("line %d: %w", b.line, err)
	}
	if err := p.end(); err != nil {
		return nil, err
	}
	if b.isEmpty() {
		return nil, errors.New("the trace holds no operations")
	}
	t := b.Trace
	t.Warnings = b.warnings()
	return &t, nil
}

func (b *builder) parserFor(head []byte) parser {
	first := firstLine(head)
	switch isValgrind := valgrindBanner.Match(head); {
	case !isValgrind && startsMtrace(first):
		b.Format = "mtrace"
		return &mtraceParser{builder: b, late: map[name][]int{}}
	case !isValgrind && startsRep(first):
		b.Format = "rep"
		return &repParser{builder: b}
	default: // the program's own output may come first, and be anything
		b.Format = "valgrind"
		return &valgrindParser{builder: b, first: string(first), recognised: isValgrind, processes: map[string]*process{}}
	}
}

// name is what a trace calls a block: an id, or an address in a process.
type name struct {
	process int
	id      uint64
}

// block is the last thing that happened to a name.
type block struct {
	slot Slot // zero once freed
	size uint32
	line int
}

// builder checks calls and appends them to a trace.
type builder struct {
	Trace
	line    int
	resumed int // the last line before which calls may be missing
	flaws   [flaws]occurrences
	blocks  map[name]block
	spare   []Slot
	live    manual.Tally
}

func (b *builder) describe(n name) string {
	if b.Format == "rep" {
		return fmt.Sprintf("id %d", n.id)
	}
	return fmt.Sprintf("%#x", n.id)
}

func (b *builder) isEmpty() bool {
	return len(b.Ops)+b.UntracedFrees+b.FailedAllocs == 0 && b.flaws == [flaws]occurrences{}
}

func (b *builder) isLive(n name) bool { return b.blocks[n].slot != 0 }

func (b *builder) emit(op Op) {
	b.Ops, b.lines = append(b.Ops, op), append(b.lines, b.line)
	b.EndRequested = b.live.Requested
	b.PeakRequested = max(b.PeakRequested, b.live.Requested)
	if b.live.Used > b.PeakObjects {
		b.PeakObjects, b.OpsToPeak = b.live.Used, len(b.Ops)
	}
}

// create emits op, which gives n a block of the given size.
func (b *builder) create(n name, size uint64, op Op) error {
	if size > layout.MaxLength {
		return fmt.Errorf("a request for %d bytes is more than the %d that a block can hold", size, layout.MaxLength)
	}
	if b.isLive(n) {
		return fmt.Errorf("%s is allocated again, but has been live since line %d", b.describe(n), b.blocks[n].line)
	}
	op.Size = uint32(size)
	b.blocks[n] = block{op.Slot, op.Size, b.line}
	b.live.Add(layout.Size(size))
	b.emit(op)
	return nil
}

// destroy ends n's life, and returns its slot, or zero if n is from before the trace.
func (b *builder) destroy(n name) (Slot, error) {
	old, seen := b.blocks[n]
	switch {
	case !seen, old.slot == 0 && old.line < b.resumed:
		b.UntracedFrees++
	case old.slot == 0:
		return 0, fmt.Errorf("double free of %s, which line %d freed", b.describe(n), old.line)
	default:
		b.live.Remove(layout.Size(old.size))
	}
	b.blocks[n] = block{line: b.line}
	return old.slot, nil
}

// alloc records an allocation. As memalign does, it rounds an alignment up to
// a power of two.
func (b *builder) alloc(n name, size, align uint64) error {
	op := Op{Kind: Alloc}
	if align > manual.MaxAlign {
		return fmt.Errorf("an alignment of %d is more than the limit of %d", align, manual.MaxAlign)
	}
	if align > layout.Alignment {
		op = Op{Kind: AllocAligned, LogAlign: uint8(bits.Len64(align - 1))}
	}
	if last := len(b.spare) - 1; last >= 0 {
		op.Slot, b.spare = b.spare[last], b.spare[:last]
	} else {
		op.Slot = Slot(b.Slots)
		b.Slots++
	}
	return b.create(n, size, op)
}

func (b *builder) free(n name) error {
	slot, err := b.destroy(n)
	if slot != 0 {
		b.spare = append(b.spare, slot)
		b.emit(Op{Kind: Free, Slot: slot})
	}
	return err
}

func (b *builder) freeNull() { b.emit(Op{Kind: Free}) }

func (b *builder) realloc(from, to name, size uint64) error {
	slot, err := b.destroy(from)
	switch {
	case err != nil:
		return err
	case slot == 0:
		return b.alloc(to, size, 0)
	}
	return b.create(to, size, Op{Kind: Realloc, Slot: slot})
}
