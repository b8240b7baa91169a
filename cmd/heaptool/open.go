package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/cmd/internal/analysis/dialects"
	"github.com/heapkit/heapkit/cmd/internal/analysis/jvm"
	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/internal/heapfile"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

func partialFlag() cli.Flag {
	return &cli.BoolFlag{Name: "partial", Usage: "use what can be read of a cut-off or damaged HPROF dump"}
}

// withDumpFlags adds the flags that say how to read an HPROF dump to a command's own.
func withDumpFlags(flags ...cli.Flag) []cli.Flag {
	number := func(name, usage, otherwise string) cli.Flag {
		return &cli.UintFlag{Name: name, Usage: usage, DefaultText: otherwise}
	}
	return append(flags, partialFlag(),
		number("dump", "read dump `N` of an HPROF file that holds several", "the last"),
		number("reference-size", "count a JVM's references as `N` bytes: 4 or 8", "from the dump"),
		number("header-size", "count a JVM's object headers as `N` bytes: 8, 12 or 16", "from the dump"),
		number("alignment", "round a JVM's objects up to `N` bytes: 8 to 256", "from the dump"))
}

func dumpOptions(c *cli.Command) (hprof.Options, error) {
	size := func(flag string) layout.Size { return layout.Size(c.Uint(flag)) }
	options := hprof.Options{
		Partial: c.Bool("partial"), Dump: int(min(c.Uint("dump"), math.MaxInt32)),
		Sizes: hprof.Sizes{Reference: size("reference-size"), Header: size("header-size"), Alignment: size("alignment")},
	}
	if err := options.Sizes.Check(); err != nil {
		return options, usageError{err}
	}
	return options, nil
}

// input is a FILE, loaded into memory.
type input struct {
	io.Closer
	heap     *walker.Heap
	dialect  analysis.Dialect // nil until the heap is known to be sound
	warnings []string         // already printed
	snapshot *heapfile.File   // closed; nil for an HPROF dump
	sizes    hprof.Sizes      // that the command line overrides
}

// verify checks a snapshot's heap, and closes the input if it is not sound.
func (in *input) verify(path string) error {
	if in.snapshot == nil {
		return nil
	}
	if err := walker.Verify(in.heap); err != nil {
		_ = in.Close()
		return corrupt(path, err)
	}
	in.dialect = dialects.Of(in.heap, in.sizes)
	return nil
}

// openHeap loads a snapshot or an HPROF dump. The heap is sound.
func openHeap(c *cli.Command, path string) (*input, error) {
	in, err := openUnverified(c, path)
	if err != nil {
		return nil, err
	}
	if err := in.verify(path); err != nil {
		return nil, err
	}
	return in, nil
}

// corrupt shortens a list of faults to its first.
func corrupt(path string, err error) error {
	if fault := (walker.Fault{}); errors.As(err, &fault) {
		return fmt.Errorf("%s: %w: %s ('heaptool verify' lists every fault)", path, walker.ErrCorrupt, printable(fault.Error()))
	}
	return fmt.Errorf("%s: %w", path, err)
}

// openUnverified is openHeap for a caller that goes on to verify the heap.
func openUnverified(c *cli.Command, path string) (*input, error) {
	src, err := openSource(c, path)
	if err != nil {
		return nil, err
	}
	defer src.file.Close()
	return src.load()
}

// source is a FILE that is yet to be read.
type source struct {
	stderr   io.Writer
	file     *os.File
	size     int64
	isHPROF  bool
	progress *progress
	options  hprof.Options
}

func openSource(c *cli.Command, path string) (*source, error) {
	options, err := dumpOptions(c)
	if err != nil {
		return nil, err
	}
	f, size, err := heapfile.OpenRegular(path)
	if err != nil {
		return nil, err
	}
	progress := newProgress(c.ErrWriter, "reading "+filepath.Base(path))
	options.Progress = progress.update
	return &source{c.ErrWriter, f, size, hprof.Sniff(f), progress, options}, nil
}

func (s *source) load() (*input, error) {
	if s.isHPROF {
		dump, err := hprof.Load(s.file, s.size, s.options)
		if err != nil {
			return nil, s.fail(err)
		}
		return &input{Closer: dump, heap: dump.Heap, dialect: jvm.New(dump.JVM), warnings: s.warn(dump.Warnings)}, nil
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
	return &input{Closer: m, heap: f.View(m.Memory), snapshot: f, sizes: s.options.Sizes}, nil
}

// warn ends the reading of a dump, and prints and returns its warnings.
func (s *source) warn(w hprof.Warnings) []string {
	s.progress.finish()
	lines := w.Lines()
	for _, line := range lines {
		writeWarning(s.stderr, s.file.Name(), line)
	}
	return lines
}

func writeWarning(w io.Writer, file, line string) {
	fmt.Fprintln(w, "heaptool: warning:", printable(file+": "+line))
}

// fail ends the reading, and explains err.
func (s *source) fail(err error) error {
	s.progress.finish()
	if errors.Is(err, heapfile.ErrNotSnapshot) {
		if format := hprof.Identify(s.file); format != "" {
			err = fmt.Errorf("%w: it is %s", heapfile.ErrNotSnapshot, format)
		}
		err = fmt.Errorf("not an HPROF dump, and %w", err)
	}
	if (errors.Is(err, hprof.ErrTruncated) || errors.Is(err, hprof.ErrMalformed)) && !s.options.Partial {
		err = fmt.Errorf("%w (--partial uses what can be read)", err)
	}
	return fmt.Errorf("%s: %w", s.file.Name(), err)
}

// label names an object for a person. Unlike its class, it tells apart the
// class objects of a JVM.
func label(d analysis.Dialect, o walker.Object) string {
	if o.IsFiller() {
		return o.Class()
	}
	return d.Klass(o.Klass).Label
}
