// Package hprof reads and writes the heap dumps of Java virtual machines.
//
// [Load] lays a dump's objects out as HotSpot does, which is heapkit's own
// layout, so the result can be walked, analysed, saved and collected like any
// other heap. [Stats] counts them without building a heap. [Write] goes the
// other way.
package hprof

import (
	"errors"
	"fmt"
	"io"
)

// The reasons for which a dump is refused. An error wraps one of them, or is
// the underlying reader's.
var (
	ErrNotHPROF  = errors.New("not an HPROF dump")
	ErrTruncated = errors.New("HPROF dump is cut off")
	ErrMalformed = errors.New("HPROF dump is damaged")
	ErrTooLarge  = errors.New("HPROF dump is too large")
)

// Limits on a dump, past which it is refused with [ErrTooLarge].
const (
	maxExpanded   = 1 << 40   // bytes that a gzipped dump expands to
	maxSkipped    = 4 << 30   // bytes in records that say nothing about the heap
	maxMetadata   = 1 << 30   // bytes of memory for names, classes, stacks and roots
	maxAbsent     = 2 << 30   // bytes in arrays that are declared without their contents
	maxName       = 1<<16 - 1 // bytes in a name, as in a class file
	maxFields     = 1<<16 - 1 // fields of a class, with the inherited ones
	maxSuperclass = 1 << 10   // superclasses of a class
)

// Options says how to read a dump. The zero value reads it whole or not at all.
type Options struct {
	// Partial makes the best of a dump that is cut off or damaged: reading
	// stops at the fault, and objects whose class is unknown are left out.
	Partial bool
	// Progress, if not nil, is called now and then with the number of bytes
	// of the file that have been read, and will be, over all passes.
	Progress func(done, total int64)
}

// Warnings counts what was wrong with a dump that could be read all the same.
// Only [Load] follows references, so [Stats] sets just Damage, Skipped and Absent.
type Warnings struct {
	Damage     error // the first fault that Options.Partial passed over
	Skipped    int64 // objects left out because their class is missing or does not fit them
	Absent     int64 // arrays that came without their contents, and read as zeros
	Dangling   int64 // references and roots that led to no object, and are now nil
	Duplicates int64 // objects with the ID of an earlier one, which references lead to
}

// Lines returns one sentence for each kind of warning that occurred.
func (w Warnings) Lines() []string {
	var lines []string
	if w.Damage != nil {
		lines = append(lines, fmt.Sprintf("partial result: %v", w.Damage))
	}
	count := func(n int64, one, many string) {
		if n == 1 {
			lines = append(lines, "1 "+one)
		} else if n > 1 {
			lines = append(lines, fmt.Sprintf("%d %s", n, many))
		}
	}
	count(w.Skipped, "object without a usable class was left out", "objects without a usable class were left out")
	count(w.Absent, "array has no contents in the dump", "arrays have no contents in the dump")
	count(w.Dangling, "dangling reference became nil", "dangling references became nil")
	count(w.Duplicates, "object repeats the ID of another", "objects repeat the ID of another")
	return lines
}

// Sniff reports whether r begins like an HPROF dump, plain or gzipped.
func Sniff(r io.ReaderAt) bool {
	const window = 1 << 20 // far more than a gzip header and the start of a block
	in := newInput(r, window, len(magic))
	return string(in.take(len(magic))) == magic
}

// fault returns an error of the given kind about an offset in the dump.
func fault(kind error, offset int64, format string, args ...any) error {
	return fmt.Errorf("%w at offset %d: %s", kind, offset, fmt.Sprintf(format, args...))
}

// isDamage reports whether Options.Partial may pass over err.
func isDamage(err error) bool { return errors.Is(err, ErrTruncated) || errors.Is(err, ErrMalformed) }
