package process

import (
	"bufio"
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/heapkit/heapkit/cmd/internal/leaktest"
)

const victimVariable = "HEAPKIT_TEST_STOP"

// TestMain lets the test binary play a tracer that never lets go.
func TestMain(m *testing.M) {
	if pid, err := strconv.Atoi(os.Getenv(victimVariable)); err == nil {
		_, err := whileStopped(pid, func([]Thread) error {
			fmt.Println("stopped")
			time.Sleep(time.Hour)
			return nil
		})
		fmt.Println(explain(pid, err))
		os.Exit(1)
	}
	os.Exit(m.Run())
}

func state(t *testing.T, pid int) string {
	t.Helper()
	status, err := os.ReadFile(procFile(pid, "status"))
	if err != nil {
		t.Fatal(err)
	}
	_, rest, _ := strings.Cut(string(status), "State:\t")
	return rest[:1]
}

func TestTheProcessOutlivesItsTracer(t *testing.T) {
	p := leaktest.Start(t, leaktest.Build{}.Compile(t), "churn")
	for range 5 {
		tracer := exec.Command(os.Args[0])
		tracer.Env = append(os.Environ(), victimVariable+"="+p.PID())
		output, err := tracer.StdoutPipe()
		if err := cmp.Or(err, tracer.Start()); err != nil {
			t.Fatal(err)
		}
		line, _ := bufio.NewReader(output).ReadString('\n')
		stopped := state(t, p.Process.Pid)
		_, err = Copy(p.Process.Pid, Executable{})
		_, _ = tracer.Process.Kill(), tracer.Wait()
		leaktest.SkipIfForbidden(t, line)
		if line != "stopped\n" || stopped != "t" || err == nil || !strings.Contains(err.Error(), "detach that debugger") {
			t.Fatalf("the tracer said %q, the state was %s, and a second tracer got %v", line, stopped, err)
		}
		p.Check()
	}
}

func TestAStoppedProcessStaysStopped(t *testing.T) {
	p := leaktest.Start(t, leaktest.Build{}.Compile(t), "map")
	await := func() {
		for state(t, p.Process.Pid) != "T" { // or until the test times out
			time.Sleep(time.Millisecond)
		}
	}
	if err := p.Process.Signal(unix.SIGSTOP); err != nil {
		t.Fatal(err)
	}
	await()
	image, err := Copy(p.Process.Pid, Executable{})
	if err != nil {
		leaktest.SkipIfForbidden(t, err.Error())
		t.Fatal(err)
	}
	defer image.Close()
	await()
	if err := p.Process.Signal(unix.SIGCONT); err != nil || len(image.Threads) < 2 {
		t.Fatalf("%d threads, %v", len(image.Threads), err)
	}
	p.Check()
}

func TestWhatCannotBeCopied(t *testing.T) {
	p := leaktest.Start(t, leaktest.Build{}.Compile(t), "map")
	if err := explain(p.Process.Pid, unix.EPERM); !strings.Contains(err.Error(), "CAP_SYS_PTRACE") {
		t.Errorf("without permission: %v", err)
	}
	if err := checkRoom(1 << 50); err == nil || !strings.Contains(err.Error(), "take a core") {
		t.Errorf("without memory: %v", err)
	}
	_, _ = p.Process.Kill(), p.Wait()
	if _, err := Copy(p.Process.Pid, Executable{}); err == nil || !strings.Contains(err.Error(), "there is no process") {
		t.Errorf("after its exit: %v", err)
	}
}

// Both ways of listing pages must find just those that have been written to.
func TestResidentPages(t *testing.T) {
	const pages = 2000
	if testing.Short() {
		t.Skip("an emulator's addresses are not the kernel's")
	}
	data, err := unix.Mmap(-1, 0, pages*pageSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = unix.Munmap(data) }()
	_ = unix.Madvise(data, unix.MADV_NOHUGEPAGE)
	start := Address(uintptr(unsafe.Pointer(&data[0])))
	var want []Range
	for page := 1; page < pages; page += 3 {
		data[page*pageSize] = 1
		want = append(want, Range{start + Address(page*pageSize), start + Address((page+1)*pageSize)})
	}
	pagemap, err := os.Open("/proc/self/pagemap")
	if err != nil {
		t.Skip(err)
	}
	defer pagemap.Close()
	span := Range{start, start + pages*pageSize}
	if got := readResident(nil, pagemap, span, make([]byte, 800)); !slices.Equal(got, want) {
		t.Errorf("reading found %d runs, want %d", len(got), len(want))
	}
	if got, end := scanResident(nil, pagemap, span); end != span.Start && !slices.Equal(got, want) {
		t.Errorf("scanning found %d runs, want %d", len(got), len(want))
	} else {
		t.Logf("scanning came %d pages far", (end-start)/pageSize)
	}
}
