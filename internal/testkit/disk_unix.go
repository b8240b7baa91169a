//go:build unix

package testkit

import (
	"errors"
	"os"
	"os/exec"
	"os/signal"
	"syscall"
	"testing"
)

// LimitedDisk calls f while no file may grow past room bytes. The kernel then refuses a
// write partway with EFBIG, as a full disk does with ENOSPC.
type LimitedDisk func(room uint64, f func() error) error

// OnLimitedDisk runs the body of a top-level test in a process of its own. The limit holds
// for a whole process, and in this one it would fail the log that go test keeps for its cache.
func OnLimitedDisk(t *testing.T, body func(LimitedDisk)) {
	t.Helper()
	const variable = "HEAPKIT_TEST_LIMITED_DISK"
	if os.Getenv(variable) != "" {
		signal.Ignore(syscall.SIGXFSZ)
		body(limitFileSize)
		return
	}
	child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), variable+"=1")
	if out, err := child.CombinedOutput(); errors.Is(err, syscall.ENOEXEC) {
		t.Skip("an emulated test cannot start itself")
	} else if err != nil {
		t.Errorf("%v:\n%s", err, out)
	}
}

func limitFileSize(room uint64, f func() error) error {
	var usual syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_FSIZE, &usual); err != nil {
		return err
	}
	if err := syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: room, Max: usual.Max}); err != nil {
		return err
	}
	return errors.Join(f(), syscall.Setrlimit(syscall.RLIMIT_FSIZE, &usual))
}
