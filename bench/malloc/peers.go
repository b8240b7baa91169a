package main

import (
	"bytes"
	_ "embed"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"
	"unsafe"

	"modernc.org/memory"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/cmd/internal/trace"
	"github.com/heapkit/heapkit/freelist"
	"github.com/heapkit/heapkit/layout"
)

// A contender replays a trace on one new heap, and returns its best round.
type contender struct {
	name   string
	replay func(t *trace.Trace, rounds int) (time.Duration, error)
}

func heapkit[A alloc.Allocator](name string, open func(freelist.Options) (A, error), p freelist.Policy) contender {
	return contender{name, func(t *trace.Trace, rounds int) (time.Duration, error) {
		a, err := open(freelist.Options{Policy: p, MaxSize: layout.MaxHeap})
		if err != nil {
			return 0, err
		}
		r, err := t.Replay(a, rounds)
		return r.Best, errors.Join(err, a.Close())
	}}
}

//go:embed driver/driver.c
var driverSource string

// native builds the C driver in dir, linked with the given library.
func native(dir, name, library string) (contender, error) {
	driver := filepath.Join(dir, name)
	cc := exec.Command("cc", "-O2", "-fno-builtin", "-o", driver, "-x", "c", "-", "-Wl,--no-as-needed", "-l"+library, "-ldl")
	cc.Stdin = strings.NewReader(driverSource)
	if out, err := cc.CombinedOutput(); err != nil {
		return contender{}, fmt.Errorf("cannot build the driver for %s: %w\n%s", name, err, out)
	}
	return contender{name, func(t *trace.Trace, rounds int) (best time.Duration, err error) {
		var ops []byte
		for _, op := range t.Ops {
			ops = binary.NativeEndian.AppendUint32(ops, uint32(op.Slot))
			ops = binary.NativeEndian.AppendUint32(ops, op.Size)
			ops = append(ops, byte(op.Kind), op.LogAlign, 0, 0)
		}
		cmd := exec.Command(driver, strconv.Itoa(len(t.Ops)), strconv.Itoa(t.Slots), strconv.Itoa(rounds))
		cmd.Stdin, cmd.Stderr = bytes.NewReader(ops), os.Stderr
		out, err := cmd.Output()
		if err != nil {
			return 0, err
		}
		var used string
		if _, err := fmt.Sscan(string(out), &best, &used); err != nil {
			return 0, err
		}
		if !strings.Contains(used, "lib"+library+".") {
			return 0, fmt.Errorf("the driver's malloc came from %s", used)
		}
		return best, nil
	}}, nil
}

// bestOf times play, and calls freeAll after each round.
func bestOf(rounds int, play, freeAll func() error) (time.Duration, error) {
	best := time.Duration(math.MaxInt64)
	for range rounds {
		start := time.Now()
		err := play()
		best = min(best, time.Since(start))
		if err := errors.Join(err, freeAll()); err != nil {
			return 0, err
		}
	}
	return best, nil
}

// replayModernc uses the package's fastest calls. It has none for alignment.
func replayModernc(t *trace.Trace, rounds int) (time.Duration, error) {
	var a memory.Allocator
	defer a.Close()
	blocks := make([]unsafe.Pointer, t.Slots)
	return bestOf(rounds, func() (err error) {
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
func replayMake(t *trace.Trace, rounds int) (time.Duration, error) {
	defer runtime.GC() // so that it does not run during the next contender
	blocks := make([][]byte, t.Slots)
	return bestOf(rounds, func() error {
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
