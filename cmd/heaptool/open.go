package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/urfave/cli/v2"

	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/internal/heapfile"
	"github.com/heapkit/heapkit/internal/vm"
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
	warnings []string       // already printed
	snapshot *heapfile.File // closed; nil for an HPROF dump
}

// openHeap loads a snapshot or an HPROF dump. The heap is sound.
func openHeap(c *cli.Context, path string) (*input, error) {
	in, err := openUnverified(c, path)
	if err != nil || in.snapshot == nil {
		return in, err
	}
	if err := walker.Verify(in.heap); err != nil {
		_ = in.Close()
		return nil, corrupt(path, err)
	}
	return in, nil
}

// openGraph is openHeap for a caller that needs the heap's graph too.
func openGraph(c *cli.Context, path string) (*input, *walker.Graph, error) {
	in, err := openUnverified(c, path)
	if err != nil {
		return nil, nil, err
	}
	graph, err := walker.NewGraph(in.heap)
	if err != nil {
		_ = in.Close()
		return nil, nil, corrupt(path, err)
	}
	return in, graph, nil
}

// corrupt shortens a list of faults to its first.
func corrupt(path string, err error) error {
	if fault := (walker.Fault{}); errors.As(err, &fault) {
		return fmt.Errorf("%s: %w: %s ('heaptool verify' lists every fault)", path, walker.ErrCorrupt, printable(fault.Error()))
	}
	return fmt.Errorf("%s: %w", path, err)
}

// openUnverified is openHeap for a caller that goes on to verify the heap.
func openUnverified(c *cli.Context, path string) (*input, error) {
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
	f, size, err := heapfile.OpenRegular(path)
	if err != nil {
		return nil, err
	}
	return &source{c, f, size, hprof.Sniff(f), newProgress(c.App.ErrWriter, "reading "+filepath.Base(path))}, nil
}

func (s *source) load() (*input, error) {
	if s.isHPROF {
		dump, err := hprof.Load(s.file, s.size, s.hprofOptions())
		if err != nil {
			return nil, s.fail(err)
		}
		return &input{Closer: dump, heap: dump.Heap, warnings: s.warn(dump.Warnings)}, nil
	}
	f, err := heapfile.NewFile(s.file, s.size)
	if err != nil {
		return nil, s.fail(err)
	}
	m, err := f.Load(vm.Host{}, s.progress.update)
	if err != nil {
		return nil, s.fail(err)
	}
	s.progress.finish()
	return &input{Closer: m, heap: f.View(m.Memory), snapshot: f}, nil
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
	if errors.Is(err, heapfile.ErrNotSnapshot) {
		err = fmt.Errorf("not an HPROF dump, and %w", err)
	}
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
