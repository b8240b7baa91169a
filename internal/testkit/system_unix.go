//go:build unix

package testkit

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

// SpecialFile returns the path of a file that is neither regular nor a directory. It is a
// pipe whose other end nobody opens.
func SpecialFile(tb testing.TB) string {
	tb.Helper()
	pipe := filepath.Join(tb.TempDir(), "pipe")
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		tb.Fatal(err)
	}
	return pipe
}

// WasKilled reports whether a process was ended by [os.Process.Kill].
func WasKilled(state *os.ProcessState) bool { return !state.Exited() }

// Symlink makes a symbolic link.
func Symlink(tb testing.TB, target, name string) {
	tb.Helper()
	if err := os.Symlink(target, name); err != nil {
		tb.Fatal(err)
	}
}

// SetTempDir sets what [os.TempDir] returns, until the test ends.
func SetTempDir(tb testing.TB, dir string) { tb.Setenv("TMPDIR", dir) }
