package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/cmd/internal/goexe"
	"github.com/heapkit/heapkit/cmd/internal/goheap"
	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/cmd/internal/process"
	"github.com/heapkit/heapkit/internal/atomicfile"
	"github.com/heapkit/heapkit/internal/heapfile"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

func captureCommand() *cli.Command {
	return &cli.Command{
		Name:      "capture",
		Usage:     "save the heap of a running Go program, or of its core file",
		ArgsUsage: "PID|CORE",
		Description: describe("Stops the process only while its memory is copied, and never writes to it. The\n"+
			"program needs no change, but must be for linux/amd64 and have its symbols. The\n"+
			"snapshot holds the program's data, so only its owner may read it.",
			"heaptool capture 4711 -o app.heap", "heaptool capture core.4711 --exe ./app -o app.heap"),
		Flags: []cli.Flag{
			outputFlag("save the snapshot to `FILE` (required)"),
			&cli.StringFlag{Name: "exe", TakesFile: true, Usage: "take the symbols from the executable `FILE`: for a core, or a stripped program"},
			jsonFlag(),
		},
		Action: capture,
	}
}

type captureJSON struct {
	GoVersion  string      `json:"go_version"`
	Objects    int64       `json:"objects"`
	Bytes      layout.Size `json:"bytes"`
	Untyped    layout.Size `json:"untyped_bytes"`
	Garbage    layout.Size `json:"garbage_bytes"`
	Goroutines uint64      `json:"goroutines"`
	Unwound    uint64      `json:"unwound_goroutines"`
	Dangling   uint64      `json:"dangling_pointers"`
	Copied     uint64      `json:"copied_bytes"`
	Pause      float64     `json:"pause_seconds"`
	Reading    float64     `json:"read_seconds"`
}

// subject is what is being captured.
type subject struct {
	stderr    io.Writer
	name      string
	exe       *goexe.Symbols
	program   *goheap.Program
	image     *process.Image
	sameBuild bool
	files     []io.Closer
}

func (s *subject) close() {
	if s.image != nil {
		s.image.Close()
	}
	for _, f := range s.files {
		_ = f.Close()
	}
}

func capture(_ context.Context, c *cli.Command) error {
	arg := c.Args().First()
	output, err := outputPath(c, arg)
	if err == nil {
		_, err = outputPath(c, c.String("exe"))
	}
	if err != nil {
		return err
	}
	// A mistyped directory is no reason to have stopped the program.
	if _, err := os.Stat(filepath.Dir(output)); err != nil {
		return err
	}
	s := &subject{stderr: c.ErrWriter, name: arg}
	defer s.close()
	if pid, isPID := parsePID(arg); isPID {
		err = s.copyProcess(pid, c.String("exe"))
	} else {
		err = s.openCore(arg, c.String("exe"))
	}
	if err != nil {
		return err
	}
	progress := newProgress(c.ErrWriter, "analysing "+s.name)
	defer progress.finish()
	heap, err := s.program.Read(s.image, goheap.Options{SameBuild: s.sameBuild, Progress: progress.update})
	if err != nil {
		return fmt.Errorf("%s: %w", s.name, err)
	}
	defer heap.Close()
	s.image.Close()
	progress.update(1, 1)
	if err := savePrivate(output, heap.Heap); err != nil {
		return err
	}
	progress.finish()
	return reportCapture(c, s, heap.Facts, output)
}

func parsePID(arg string) (int, bool) {
	pid, err := strconv.ParseUint(arg, 10, 31)
	return int(pid), err == nil
}

func (s *subject) openExecutable(path string) (*goexe.File, error) {
	f, _, err := heapfile.OpenRegular(path)
	if err != nil {
		return nil, err
	}
	s.files = append(s.files, f)
	exe, err := goexe.Open(f)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return exe, nil
}

func (s *subject) readSymbols(name string, exe *goexe.File) (err error) {
	progress := newProgress(s.stderr, "reading symbols")
	defer progress.finish()
	s.exe, err = exe.ReadSymbols(progress.update)
	if err == nil {
		s.program, err = goheap.NewProgram(s.exe)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

// copyProcess stops the process only once nothing is known to be in the way.
func (s *subject) copyProcess(pid int, exePath string) error {
	s.name = fmt.Sprint("process ", pid)
	f, err := process.OpenExecutable(pid)
	if err != nil {
		return err
	}
	s.files = append(s.files, f)
	running, err := goexe.Open(f)
	if err != nil {
		return fmt.Errorf("%s: %w", s.name, err)
	}
	exe, exeName := running, s.name
	if exePath != "" {
		exe, err = s.openExecutable(exePath)
		if err != nil {
			return err
		}
		if err := exe.CheckSameBuild(running); err != nil {
			return fmt.Errorf("%s: %w", exePath, err)
		}
		exeName, s.sameBuild = exePath, true
	}
	if err := s.readSymbols(exeName, exe); err != nil {
		return err
	}
	s.image, err = process.Copy(pid, running.Layout())
	return err
}

func (s *subject) openCore(path, exePath string) error {
	f, size, err := heapfile.OpenRegular(path)
	if err != nil {
		return err
	}
	s.files = append(s.files, f)
	s.image, err = process.ReadCore(f, size)
	if err != nil {
		if format := hprof.Identify(f); errors.Is(err, process.ErrNotCore) && format != "" {
			err = fmt.Errorf("%w: it is %s", err, format)
		}
		return fmt.Errorf("%s: %w", path, err)
	}
	if exePath == "" {
		return usagef("a core file needs --exe FILE, the executable that it is of")
	}
	exe, err := s.openExecutable(exePath)
	if err != nil {
		return err
	}
	return s.readSymbols(exePath, exe)
}

func reportCapture(c *cli.Command, s *subject, facts goheap.Facts, output string) error {
	if facts.Dangling > 0 {
		writeWarning(c.ErrWriter, s.name, plural(int64(facts.Dangling), "free slot")+
			" had pointers to them, and count as objects: look for a data race, or a misuse of unsafe or cgo")
	}
	if c.Bool("json") {
		return writeJSON(c.Writer, captureJSON{
			s.exe.Version, facts.Reachable.Count, facts.Reachable.Bytes, facts.Untyped, facts.Garbage.Bytes,
			facts.Goroutines, facts.Unwound, facts.Dangling, s.image.Copied, s.image.Pause.Seconds(), s.image.Reading.Seconds(),
		})
	}
	if s.image.Pause > 0 {
		fmt.Fprintf(c.Writer, "stopped %s for %v to copy %s\n", s.name, s.image.Pause.Round(100*time.Microsecond), formatSize(layout.Size(s.image.Copied)))
	}
	fmt.Fprintf(c.Writer, "saved %s: %s in %s (%s with a type), and %s\n", printable(output),
		plural(facts.Reachable.Count, "reachable object"), formatSize(facts.Reachable.Bytes),
		formatShare(facts.Reachable.Bytes-facts.Untyped, facts.Reachable.Bytes), plural(int64(facts.Goroutines), "goroutine"))
	return nil
}

// savePrivate does not keep the mode of a file that it replaces, as snapshot.Save would: a
// capture has all of a program's secrets.
func savePrivate(path string, h *walker.Heap) error {
	if err := walker.Verify(h); err != nil {
		return err
	}
	return atomicfile.WritePrivate(path, func(f *os.File) error { return heapfile.WriteSparse(f, h) })
}
