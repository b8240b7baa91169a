package snapshot_test

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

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

// A limit on the size of files makes the kernel refuse a write partway, as a full
// disk does, and needs no privilege.
func TestSaveToAFullDisk(t *testing.T) {
	path, earlier, h := tempPath(t), heaptest.Sample(t).Heap, bulkyHeap(t)
	check(t, snapshot.Save(path, earlier))
	signal.Ignore(syscall.SIGXFSZ)
	defer signal.Reset(syscall.SIGXFSZ)
	var usual syscall.Rlimit
	check(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &usual))
	size := uint64(len(streamed(t, h)))
	for _, room := range []uint64{size / 4, size * 3 / 4, size - 1} {
		check(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: room, Max: usual.Max}))
		err := snapshot.Save(path, h)
		check(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &usual))
		if !errors.Is(err, syscall.EFBIG) || !strings.Contains(err.Error(), path) {
			t.Errorf("with room for %d bytes: %v", room, err)
		}
		wantFile(t, path, earlier)
		if left, _ := os.ReadDir(filepath.Dir(path)); len(left) != 1 {
			t.Errorf("left behind: %v", left)
		}
	}
	check(t, walker.Verify(h))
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
		if _ = child.Wait(); child.ProcessState.Exited() {
			t.Fatalf("the child was not killed: %v", child.ProcessState)
		}
		wantFile(t, path, h)
	}
}
