package main

import (
	"bytes"
	"embed"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"
	"unsafe"

	"modernc.org/memory"

	"github.com/heapkit/heapkit/cmd/bench/internal/samples"
	"github.com/heapkit/heapkit/cmd/internal/trace"
	"github.com/heapkit/heapkit/layout"
)

//go:embed driver
var drivers embed.FS

// peer is a C allocator, and the directory where the drivers are built with it.
type peer struct{ library, dir string }

// native builds the C drivers under dir, linked with the given library.
func native(dir, name, library string) (contender, error) {
	p := peer{library, filepath.Join(dir, name)}
	if err := os.CopyFS(p.dir, drivers); err != nil {
		return contender{}, err
	}
	for _, driver := range []string{"replay", "threads"} {
		cc := exec.Command("cc", "-O2", "-fno-builtin", "-pthread", "-o", driver, "driver/"+driver+".c",
			"-Wl,--no-as-needed", "-l"+library, "-ldl")
		cc.Dir = p.dir
		if out, err := cc.CombinedOutput(); err != nil {
			return contender{}, fmt.Errorf("cannot build the driver for %s: %w\n%s", name, err, out)
		}
	}
	return contender{name, p.replay, p.threaded}, nil
}

// run returns the numbers that a driver prints, having checked whose malloc it used.
func (p peer) run(driver string, input []byte, args ...int) (samples.Series, error) {
	cmd := exec.Command(filepath.Join(p.dir, driver))
	for _, n := range args {
		cmd.Args = append(cmd.Args, strconv.Itoa(n))
	}
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), os.Stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, err
	}
	used, rest, _ := strings.Cut(string(out), "\n")
	if !strings.Contains(used, "lib"+p.library+".") {
		return nil, fmt.Errorf("the driver's malloc came from %s", used)
	}
	var numbers samples.Series
	for field := range strings.FieldsSeq(rest) {
		n, err := strconv.ParseFloat(field, 64)
		if err != nil {
			return nil, err
		}
		numbers = append(numbers, n)
	}
	return numbers, nil
}

func (p peer) replay(t *trace.Trace, rounds int) (result, error) {
	var ops []byte
	for _, op := range t.Ops {
		ops = binary.NativeEndian.AppendUint32(ops, uint32(op.Slot))
		ops = binary.NativeEndian.AppendUint32(ops, op.Size)
		ops = append(ops, byte(op.Kind), op.LogAlign, 0, 0)
	}
	times, err := p.run("replay", ops, len(t.Ops), t.Slots, rounds)
	if err != nil {
		return result{}, err
	}
	return result{time: time.Duration(times.Median())}, nil
}

func (p peer) threaded(pat pattern, threads, steps int) (result, error) {
	out, err := p.run("threads", nil, int(pat.kind), pat.slots, pat.period, threads, steps)
	if err != nil {
		return result{}, err
	}
	return result{time.Duration(out[0]), layout.Size(out[1]) << 10}, nil
}

// replayModernc uses the package's fastest calls. It has none for alignment.
func replayModernc(t *trace.Trace, rounds int) (result, error) {
	var a memory.Allocator
	defer a.Close()
	blocks := make([]unsafe.Pointer, t.Slots)
	return medianRound(rounds, func() (err error) {
		for _, op := range t.Ops {
			var p unsafe.Pointer
			switch op.Kind {
			case trace.Free:
				err = a.UnsafeFree(blocks[op.Slot])
			case trace.Realloc:
				p, err = a.UnsafeRealloc(blocks[op.Slot], int(op.Size))
			default:
				p, err = a.UnsafeMalloc(int(op.Size))
			}
			if err != nil {
				return err
			}
			if blocks[op.Slot] = p; p != nil {
				*(*byte)(p) = 1
			}
		}
		return nil
	}, func() (err error) {
		for _, p := range blocks {
			err = errors.Join(err, a.UnsafeFree(p))
		}
		clear(blocks)
		return err
	})
}

// replayMake frees a block by dropping it. The collector's work on other cores
// is not counted against it.
func replayMake(t *trace.Trace, rounds int) (result, error) {
	defer runtime.GC() // so that it does not run during the next contender
	blocks := make([][]byte, t.Slots)
	return medianRound(rounds, func() error {
		for _, op := range t.Ops {
			var b []byte
			switch old := blocks[op.Slot]; {
			case op.Kind == trace.Free:
			case int(op.Size) <= cap(old):
				b = old[:op.Size]
			default:
				b = make([]byte, op.Size)
				copy(b, old)
			}
			if blocks[op.Slot] = b; len(b) > 0 {
				b[0] = 1
			}
		}
		return nil
	}, func() error {
		clear(blocks)
		return nil
	})
}
