package process

// A process is stopped in such a way that the kernel lets it go if heaptool dies:
//
//  1. Seize and interrupt each thread. Unlike SIGSTOP, that lasts only as long as the tracer.
//  2. Wait for each to stop, without consuming the report. A thread that stopped on its way
//     into a signal handler then keeps that signal, whoever ends the tracing.
//  3. List the threads again, until there is no new one.

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/signal"
	"runtime"
	"strconv"
	"strings"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// patience is how long the other threads are kept stopped for one that is stuck in the kernel.
const patience = 2 * time.Second

// whileStopped calls do while no thread of a process runs, and returns how long they were stopped.
func whileStopped(pid int, do func([]Thread) error) (pause time.Duration, err error) {
	// Ctrl-Z would stop heaptool, and so keep the process stopped.
	held := make(chan os.Signal, 1)
	signal.Notify(held, unix.SIGTSTP, unix.SIGTTIN, unix.SIGTTOU)
	defer signal.Stop(held)
	onDoomedThread(func() {
		t := &tracer{pid: pid, seen: map[int]bool{}, signals: map[int]unix.Signal{}}
		start := time.Now()
		defer func() {
			t.detach()
			pause = time.Since(start)
		}()
		var threads []Thread
		threads, err = t.stopAll(start.Add(patience))
		if err == nil {
			err = do(threads)
		}
	})
	return pause, err
}

// onDoomedThread calls f on a thread that ends afterwards. That releases the threads which f
// seized and could not detach from, since they never stopped.
func onDoomedThread(f func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread()
		if unix.Gettid() == os.Getpid() { // Go never ends the main thread
			defer runtime.UnlockOSThread()
			onDoomedThread(f)
			return
		}
		f()
	}()
	<-done
}

type tracer struct {
	pid     int
	seen    map[int]bool        // by thread ID
	signals map[int]unix.Signal // of the stopped threads: the one that each was about to take, or zero
}

func (t *tracer) stopAll(deadline time.Time) (threads []Thread, err error) {
	for {
		known := len(t.seen)
		seized, err := t.seizeNew()
		if err != nil {
			return nil, err
		}
		for _, tid := range seized {
			if err := t.await(tid, deadline); err != nil {
				return nil, err
			}
		}
		if len(t.seen) == known {
			break
		}
	}
	for tid := range t.signals {
		var general [generalSize]byte
		var float [floatSize]byte
		if err := cmp.Or(readRegisters(unix.PTRACE_GETREGS, tid, &general[0]), readRegisters(unix.PTRACE_GETFPREGS, tid, &float[0])); err != nil {
			return nil, err
		}
		thread := newThread(general[:])
		thread.setVectors(float[:])
		threads = append(threads, thread)
	}
	if len(threads) == 0 {
		return nil, unix.ESRCH
	}
	return threads, nil
}

// seizeNew interrupts the threads that it has not seen before.
func (t *tracer) seizeNew() (seized []int, err error) {
	tasks, err := os.ReadDir(procFile(t.pid, "task"))
	if err != nil {
		return nil, err
	}
	for _, task := range tasks {
		tid, err := strconv.Atoi(task.Name())
		if err != nil || t.seen[tid] {
			continue
		}
		t.seen[tid] = true
		if err := unix.PtraceSeize(tid); err != nil {
			if t.hasExited(tid) {
				continue
			}
			return nil, err
		}
		_ = unix.PtraceInterrupt(tid) // it fails only for a thread that has exited, which await finds out
		seized = append(seized, tid)
	}
	return seized, nil
}

func (t *tracer) hasExited(tid int) bool {
	status, err := os.ReadFile(procFile(t.pid, fmt.Sprintf("task/%d/status", tid)))
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, unix.ESRCH) ||
		strings.Contains(string(status), "\nState:\tZ") || strings.Contains(string(status), "\nState:\tX")
}

// childInfo is the siginfo_t that waitid fills in.
type childInfo struct {
	_, _, code, _  int32
	pid, _, status int32
	_              [100]byte
}

// await waits until a thread has stopped or exited.
func (t *tracer) await(tid int, deadline time.Time) error {
	const trapped = 4 // CLD_TRAPPED
	for {
		var info childInfo
		err := unix.Waitid(unix.P_PID, tid, (*unix.Siginfo)(unsafe.Pointer(&info)), unix.WSTOPPED|unix.WNOWAIT|unix.WNOHANG|unix.WALL, nil)
		switch {
		case err == nil && info.pid != 0 && info.code == trapped:
			t.signals[tid] = 0
			if info.status>>8 == 0 { // or else it is an event of ptrace's own
				t.signals[tid] = unix.Signal(info.status)
			}
			return nil
		case t.hasExited(tid):
			return nil
		case time.Now().After(deadline):
			return fmt.Errorf("thread %d did not stop within %v, as when it waits for a disk; the process goes on, so try again", tid, patience)
		}
		_ = unix.Nanosleep(&unix.Timespec{Nsec: 20_000}, nil)
	}
}

func readRegisters(request, tid int, to *byte) error {
	if _, _, errno := unix.Syscall6(unix.SYS_PTRACE, uintptr(request), uintptr(tid), 0, uintptr(unsafe.Pointer(to)), 0, 0); errno != 0 {
		return errno
	}
	return nil
}

func (t *tracer) detach() {
	for tid, pending := range t.signals {
		_, _, _ = unix.Syscall6(unix.SYS_PTRACE, unix.PTRACE_DETACH, uintptr(tid), 0, uintptr(pending), 0, 0)
	}
}
