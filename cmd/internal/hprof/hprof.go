// Package hprof reads and writes the heap dumps of Java virtual machines.
//
// [Load] lays a dump's objects out as HotSpot does, which is heapkit's own
// layout, so the result can be walked, analysed, saved and collected like any
// other heap. A [JVM] adds what that layout cannot say. [Stats] counts the objects
// without building a heap. [Write] goes the other way.
package hprof

import (
	"errors"
	"fmt"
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
	// Dump chooses among several dumps in one file, counting from 1. Zero is the last.
	Dump int
	// Sizes overrides those that are worked out from the dump, where it is not
	// zero. It must pass [Sizes.Check].
	Sizes Sizes
	// Progress, if not nil, is called now and then with the number of bytes
	// of the file that have been read, and will be, over all passes.
	Progress func(done, total int64)
}

// Warnings counts what was wrong with a dump that could be read all the same.
// Only [Load] follows references, so [Stats] sets just the first four.
type Warnings struct {
	Damage     error // the first fault that Options.Partial passed over
	Earlier    int   // dumps before the one that was read, unless Options.Dump chose it
	Skipped    int64 // objects left out because their class is missing or does not fit them
	Absent     int64 // arrays that came without their contents, and read as zeros
	Dangling   int64 // references and roots that led to no object, and are now nil
	Duplicates int64 // objects with the ID of an earlier one, which references lead to
	Assumed    int64 // roots that were assumed, because the dump is cut off or has none
	Presumed   int64 // roots that stand for the omitted locals of virtual threads
	LocalsLost bool  // such roots are needed, but the dump has too much garbage to tell which
}

// Lines returns one sentence for each kind of warning that occurred.
func (w Warnings) Lines() []string {
	var lines []string
	if w.Damage != nil {
		lines = append(lines, fmt.Sprintf("partial result: %v", w.Damage))
	}
	if w.Earlier > 0 {
		lines = append(lines, fmt.Sprintf("the file holds %d dumps, and this is the last (--dump N chooses another)", w.Earlier+1))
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
	if w.Assumed > 0 {
		lines = append(lines, fmt.Sprintf("the dump's roots are missing or incomplete, so classes and unreferenced objects were taken as roots: %d", w.Assumed))
	}
	if w.Presumed > 0 {
		lines = append(lines, fmt.Sprintf("the JVM omits locals of parked virtual threads, so unreferenced objects were taken for those (in a dump taken with -all, some are garbage): %d", w.Presumed))
	}
	if w.LocalsLost {
		lines = append(lines, "the JVM omits locals of parked virtual threads, and what they hold cannot be told from this dump's garbage: take a dump without -all")
	}
	return lines
}

// fault returns an error of the given kind about an offset in the dump.
func fault(kind error, offset int64, format string, args ...any) error {
	return fmt.Errorf("%w at offset %d: %s", kind, offset, fmt.Sprintf(format, args...))
}

// isDamage reports whether Options.Partial may pass over err.
func isDamage(err error) bool { return errors.Is(err, ErrTruncated) || errors.Is(err, ErrMalformed) }
