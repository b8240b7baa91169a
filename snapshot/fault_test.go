package snapshot_test

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/heapkit/heapkit/internal/testkit"
	"github.com/heapkit/heapkit/internal/testkit/heaptest"
	"github.com/heapkit/heapkit/snapshot"
	"github.com/heapkit/heapkit/walker"
)

var (
	large       = flag.Bool("large", false, "change every byte of a file, and measure a heap of 1 GiB")
	saveForever = flag.String("save-forever", "", "be the child of TestKillDuringSave, saving to this `path`")
)

func bulkyHeap(tb testing.TB) *walker.Heap {
	b := heaptest.Sample(tb)
	b.Bytes(strings.Repeat("x", 1<<20))
	b.Filler(1 << 20)
	b.Bytes("after a hole")
	return b.Heap
}

// fullDisk takes a number of bytes and no more.
type fullDisk int

func (d *fullDisk) Write(b []byte) (int, error) {
	n := min(len(b), int(*d))
	if *d -= fullDisk(n); n < len(b) {
		return n, syscall.ENOSPC
	}
	return n, nil
}

func TestWriteToAFullDisk(t *testing.T) {
	h := bulkyHeap(t)
	size := len(streamed(t, h))
	for _, room := range []int{0, 100, size / 4, size * 3 / 4, size - 1} {
		if err := snapshot.Write((*fullDisk)(&room), h); !errors.Is(err, syscall.ENOSPC) {
			t.Errorf("got %v", err)
		}
	}
}

func TestKillDuringSave(t *testing.T) {
	h := bulkyHeap(t)
	for *saveForever != "" {
		fmt.Print(".") // which ends the child, should its parent be gone
		check(t, snapshot.Save(*saveForever, h))
	}
	path := tempPath(t)
	check(t, snapshot.Save(path, h))
	for round := range 12 {
		child := exec.Command(os.Args[0], "-test.run=^TestKillDuringSave$", "-save-forever", path)
		dots, err := child.StdoutPipe()
		check(t, err)
		if err := child.Start(); err != nil {
			t.Skip("cannot start a process:", err) // as under an emulator
		}
		_, err = dots.Read(make([]byte, 1))
		time.Sleep(time.Duration(round) * 300 * time.Microsecond)
		check(t, errors.Join(err, child.Process.Kill()))
		if _ = child.Wait(); !testkit.WasKilled(child.ProcessState) {
			t.Fatalf("the child was not killed: %v", child.ProcessState)
		}
		wantFile(t, path, h)
	}
}
