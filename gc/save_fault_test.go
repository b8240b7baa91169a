package gc_test

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/testkit"
	"github.com/heapkit/heapkit/internal/vm"
)

var saveForever = flag.String("save-forever", "", "be the child of TestKillDuringSave, saving to this `path`")

// savedBank returns a bank that has been saved once, and a check that the file is as it was then.
func savedBank(t *testing.T, o gc.Options) (b *bank, path string, unchanged func()) {
	b, path = newBank(t, newHeap(t, o), 256<<10), filepath.Join(t.TempDir(), "bank.heap")
	must(0, b.heap.Save(path))
	earlier := must(os.ReadFile(path))
	return b, path, func() {
		t.Helper()
		if left := must(os.ReadDir(filepath.Dir(path))); len(left) != 1 || !bytes.Equal(must(os.ReadFile(path)), earlier) {
			t.Errorf("the earlier file has changed, or is not alone in %v", left)
		}
	}
}

// onReserve returns options that call *hook, if it is set, whenever address space is reserved.
// A save does that for its second heap, after the copying.
func onReserve(hook *func() error) gc.Options {
	return gc.OnHost(vm.Host{Refuse: func(op string) error {
		if op == "reserve" && *hook != nil {
			return (*hook)()
		}
		return nil
	}}, beside)
}

func TestSaveStopsTheWorldIfItCannotHaveASecondHeap(t *testing.T) {
	var hook func() error
	b, path, _ := savedBank(t, onReserve(&hook))
	must(0, os.Remove(path))
	hook = func() error { return syscall.ENOMEM }
	must(0, b.heap.Save(path))
	checkSavedBank(t, path)
}

func TestCloseAndCancelEndASave(t *testing.T) {
	for _, when := range []string{"first pause", "second pause", "second heap"} {
		for _, want := range []error{gc.ErrClosed, context.Canceled} {
			var hook, interrupt func() error
			o := onReserve(&hook)
			o.OnCollect = func(e gc.Event) {
				if e.Cause == gc.CauseExplicit && interrupt != nil && (when == "first pause" || when == "second pause" && e.Kind == gc.KindSave) {
					must(0, interrupt())
				}
			}
			b, path, unchanged := savedBank(t, o)
			stop := b.trade(t, 2)
			ctx, cancel := context.WithCancel(t.Context())
			save := func() error { return b.heap.Save(path) }
			if interrupt = b.heap.Close; errors.Is(want, context.Canceled) {
				file := must(os.Create(filepath.Join(t.TempDir(), "other.heap")))
				t.Cleanup(func() { file.Close() })
				interrupt, save = func() error { cancel(); return nil }, func() error { return b.heap.SaveTo(ctx, file) }
			}
			if when == "second heap" {
				hook = interrupt
			}
			wantError(t, save(), want)
			wantError(t, save(), want)
			stop()
			cancel()
			unchanged()
		}
	}
}

func TestSavesTakeTurns(t *testing.T) {
	var hook func() error
	b, path, _ := savedBank(t, onReserve(&hook))
	stop := b.trade(t, 2)
	defer stop()
	var second sync.WaitGroup
	var once sync.Once
	hook = func() error {
		once.Do(func() { // the first save has its copy, so only the second can have this root
			do(t, b.heap, func(m *gc.Mutator) { must(gc.NamedRoot[gc.Bytes](m, "a later root")).Set(m, gc.NewBytes(m, 1)) })
			second.Go(func() { must(0, b.heap.Save(path)) })
			ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
			defer cancel()
			wantError(t, b.heap.SaveTo(ctx, nil), context.DeadlineExceeded)
		})
		return nil
	}
	must(0, b.heap.Save(path))
	second.Wait()
	if checkSavedBank(t, path); !bytes.Contains(must(os.ReadFile(path)), []byte("a later root")) {
		t.Error("the earlier instant has replaced the later")
	}
}

func TestSaveRefusals(t *testing.T) {
	b, path, unchanged := savedBank(t, gc.Options{})
	do(t, b.heap, func(*gc.Mutator) { wantError(t, b.heap.Save(path), gc.ErrNested) })
	for _, mode := range []int{os.O_RDONLY, os.O_WRONLY, os.O_RDWR | os.O_APPEND} {
		file := must(os.OpenFile(path, mode, 0))
		if err := b.heap.SaveTo(t.Context(), file); err == nil {
			t.Errorf("a file that was opened with %#x was accepted", mode)
		}
		file.Close()
		unchanged()
	}
}

func TestKillDuringSave(t *testing.T) {
	if *saveForever != "" {
		b := newBank(t, newHeap(t, beside), 256<<10)
		for b.trade(t, 2); ; must(0, b.heap.Save(*saveForever)) {
			fmt.Print(".") // which ends the child, should its parent be gone
		}
	}
	_, path, _ := savedBank(t, beside)
	for round := range 8 {
		child := exec.Command(os.Args[0], "-test.run=^TestKillDuringSave$", "-save-forever", path)
		dots := must(child.StdoutPipe())
		if err := child.Start(); err != nil {
			t.Skip("cannot start a process:", err) // as under an emulator
		}
		_, err := dots.Read(make([]byte, 1))
		time.Sleep(time.Duration(round*round) * time.Millisecond)
		must(0, errors.Join(err, child.Process.Kill()))
		if _ = child.Wait(); !testkit.WasKilled(child.ProcessState) {
			t.Fatalf("the child was not killed: %v", child.ProcessState)
		}
		checkSavedBank(t, path)
	}
}
