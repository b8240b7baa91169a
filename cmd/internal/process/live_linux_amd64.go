package process

// A running process is copied in four steps:
//
//  1. While it runs, list its resident pages, and back as much memory of our own.
//  2. Stop every thread (stop_linux_amd64.go), and read its registers.
//  3. List the pages again, and copy them on all CPUs.
//  4. Let it go.
//
// Nothing is written to the process, and nothing waits for a disk or a terminal while it is stopped.

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

func procFile(pid int, name string) string { return fmt.Sprintf("/proc/%d/%s", pid, name) }

// explain adds the cure to an error from the kernel about a process.
func explain(pid int, err error) error {
	switch _, missing := os.Stat(procFile(pid, "")); {
	case missing != nil:
		return fmt.Errorf("there is no process %d", pid)
	case errors.Is(err, fs.ErrPermission):
		if tracer := readNumber(procFile(pid, "status"), "TracerPid:"); tracer != 0 {
			return fmt.Errorf("process %d is being traced by thread %d: detach that debugger first", pid, tracer)
		}
		return fmt.Errorf("no permission to read process %d: run heaptool as root or with CAP_SYS_PTRACE "+
			"(docker --cap-add SYS_PTRACE), or as the process's user where kernel.yama.ptrace_scope is 0", pid)
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, unix.ESRCH):
		return fmt.Errorf("process %d has exited, or is one of the kernel's", pid)
	}
	return fmt.Errorf("process %d: %w", pid, err)
}

// OpenExecutable opens the file that a process runs, though it be deleted or in another mount namespace.
func OpenExecutable(pid int) (*os.File, error) {
	f, err := os.Open(procFile(pid, "exe"))
	if err != nil {
		return nil, explain(pid, err)
	}
	return f, nil
}

// Copy stops a process, copies its private anonymous memory and some of its executable's, and lets it go.
func Copy(pid int, exe Executable) (*Image, error) {
	if readNumber(procFile(pid, "status"), "Tgid:") == uint64(os.Getpid()) {
		return nil, errors.New("heaptool cannot capture itself")
	}
	c := &copier{pid: pid, exe: exe, image: new(Image), buffers: map[Address][]byte{}}
	c.image.free = c.unmap
	err := c.prepare()
	if err == nil {
		c.image.Pause, err = whileStopped(pid, c.copy)
	}
	if err != nil {
		c.image.Close()
		return nil, explain(pid, err)
	}
	return c.image, nil
}

type copier struct {
	pid     int
	exe     Executable
	image   *Image
	buffers map[Address][]byte // by the address of the region that each was made for
	mapped  [][]byte
}

// transfer is a run of pages, and where it goes.
type transfer struct {
	from Address
	to   []byte
}

// transferSize keeps the CPUs' shares even, and a call's cost small beside its copying.
const transferSize = 4 << 20

// plan lists the regions and what is to be copied into them.
func (c *copier) plan() (transfers []transfer, err error) {
	auxv, err := os.ReadFile(procFile(c.pid, "auxv"))
	if err != nil {
		return nil, err
	}
	c.image.Entry = entryOf(auxv)
	regions, runs, err := listMemory(c.pid, c.exe.Ranges, c.image.Entry-c.exe.Entry)
	if err != nil {
		return nil, err
	}
	c.image.regions, c.image.Copied = nil, 0
	for _, span := range regions {
		data, err := c.buffer(span)
		if err != nil {
			return nil, fmt.Errorf("reserving %d bytes for its copy: %w", span.Size(), err)
		}
		c.image.regions = append(c.image.regions, &region{Range: span, data: data})
		for ; len(runs) > 0 && runs[0].End <= span.End; runs = runs[1:] {
			c.image.Copied += runs[0].Size()
			for at := runs[0].Start; at < runs[0].End; at += transferSize {
				transfers = append(transfers, transfer{at, data[at-span.Start : min(at+transferSize, runs[0].End)-span.Start]})
			}
		}
	}
	return transfers, nil
}

// buffer returns zeroed memory for a region. It has room to spare, so that it still serves
// if the heap grows between the two plans.
func (c *copier) buffer(span Range) ([]byte, error) {
	if uint64(len(c.buffers[span.Start])) < span.Size() {
		data, err := unix.Mmap(-1, 0, int(2*span.Size()), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
		if err != nil {
			return nil, err
		}
		if outgrown := c.buffers[span.Start]; outgrown != nil {
			_ = unix.Madvise(outgrown, unix.MADV_DONTNEED)
		}
		c.buffers[span.Start], c.mapped = data, append(c.mapped, data)
	}
	return c.buffers[span.Start][:span.Size()], nil
}

func (c *copier) unmap() {
	for _, data := range c.mapped {
		_ = unix.Munmap(data)
	}
}

// longestListing is several times what the pages of the largest heap take to list.
const longestListing = 5 * time.Second

// prepare takes the page faults of the copy, which cost more than the copying, before the pause.
func (c *copier) prepare() error {
	start := time.Now()
	transfers, err := c.plan()
	if err != nil {
		return err
	}
	if took := time.Since(start); took > longestListing {
		return fmt.Errorf("it would be stopped for %v only to list its pages, as it has reserved so many: "+
			"use Linux 6.7 or later, or capture a core", took.Round(time.Second))
	}
	if err := checkRoom(c.image.Copied); err != nil {
		return err
	}
	for _, t := range transfers {
		if len(t.to) == transferSize { // a huge page for a short run would be mostly waste
			_ = unix.Madvise(t.to, unix.MADV_HUGEPAGE)
		}
	}
	return inParallel(transfers, func(t transfer) error {
		for i := 0; i < len(t.to); i += pageSize {
			t.to[i] = 0
		}
		return nil
	})
}

func (c *copier) copy(threads []Thread) error {
	transfers, err := c.plan()
	if err != nil {
		return err
	}
	start := time.Now()
	err = inParallel(transfers, c.read)
	c.image.Threads, c.image.Reading = threads, time.Since(start)
	return err
}

func (c *copier) read(t transfer) error {
	for len(t.to) > 0 {
		local := []unix.Iovec{{Base: &t.to[0], Len: uint64(len(t.to))}}
		n, err := unix.ProcessVMReadv(c.pid, local, []unix.RemoteIovec{{Base: uintptr(t.from), Len: len(t.to)}}, 0)
		if err != nil {
			return fmt.Errorf("reading its memory at %v: %w", t.from, err)
		}
		t.from, t.to = t.from+Address(n), t.to[n:]
	}
	return nil
}

func inParallel(transfers []transfer, do func(transfer) error) error {
	var next atomic.Int64
	var workers sync.WaitGroup
	errs := make([]error, runtime.GOMAXPROCS(0))
	for w := range errs {
		workers.Go(func() {
			for i := next.Add(1) - 1; i < int64(len(transfers)) && errs[w] == nil; i = next.Add(1) - 1 {
				errs[w] = do(transfers[i])
			}
		})
	}
	workers.Wait()
	return cmp.Or(errs...)
}
