package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/heapkit/heapkit/internal/hprof"
	"github.com/heapkit/heapkit/walker"
)

// partialFlag belongs to every command that takes a FILE.
func partialFlag() cli.Flag {
	return &cli.BoolFlag{Name: "partial", Usage: "use what can be read of a cut-off or damaged HPROF dump", DisableDefaultText: true}
}

// input is a FILE, loaded into memory.
type input struct {
	io.Closer
	heap     *walker.Heap
	warnings []string // already printed
}

// openHeap loads a snapshot or an HPROF dump. The heap is sound.
func openHeap(c *cli.Context, path string) (*input, error) {
	src, err := openSource(c, path)
	if err != nil {
		return nil, err
	}
	defer src.file.Close()
	return src.load()
}

// source is a FILE that is yet to be read.
type source struct {
	context  *cli.Context
	file     *os.File
	size     int64
	isHPROF  bool
	progress *progress
}

func openSource(c *cli.Context, path string) (*source, error) {
	info, err := os.Stat(path) // first, because opening a pipe can block
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, errors.Unwrap(err))
	}
	if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s: not a regular file", path)
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	return &source{c, f, info.Size(), hprof.Sniff(f), newProgress(c.App.ErrWriter, "reading "+info.Name())}, nil
}

func (s *source) load() (*input, error) {
	dump, err := hprof.Load(s.file, s.size, s.hprofOptions())
	if err != nil {
		return nil, s.fail(err)
	}
	return &input{dump, dump.Heap, s.warn(dump.Warnings)}, nil
}

func (s *source) hprofOptions() hprof.Options {
	return hprof.Options{Partial: s.context.Bool("partial"), Progress: s.progress.update}
}

// warn ends the reading of a dump, and prints and returns its warnings.
func (s *source) warn(w hprof.Warnings) []string {
	s.progress.finish()
	lines := w.Lines()
	for _, line := range lines {
		fmt.Fprintln(s.context.App.ErrWriter, "heaptool: warning:", printable(s.file.Name()+": "+line))
	}
	return lines
}

// fail ends the reading, and explains err.
func (s *source) fail(err error) error {
	s.progress.finish()
	if (errors.Is(err, hprof.ErrTruncated) || errors.Is(err, hprof.ErrMalformed)) && !s.context.Bool("partial") {
		err = fmt.Errorf("%w (--partial uses what can be read)", err)
	}
	return fmt.Errorf("%s: %w", s.file.Name(), err)
}

// label names an object for a person. Unlike its class, it tells apart the
// class objects of a JVM.
func label(o walker.Object) string {
	if o.IsFiller() {
		return o.Class()
	}
	return hprof.Describe(o.Klass)
}
