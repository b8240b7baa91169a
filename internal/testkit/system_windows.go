package testkit

import (
	"os"
	"testing"
)

// SpecialFile returns the path of a file that is neither regular nor a directory.
func SpecialFile(testing.TB) string { return os.DevNull }

// WasKilled reports whether a process has the status that [os.Process.Kill] gives it.
func WasKilled(state *os.ProcessState) bool { return state.ExitCode() == 1 }

// Symlink makes a symbolic link, or skips the rest of the test. Windows needs a privilege
// for one, and Wine reports success and makes none.
func Symlink(tb testing.TB, target, name string) {
	tb.Helper()
	err := os.Symlink(target, name)
	if err == nil {
		_, err = os.Lstat(name)
	}
	if err != nil {
		tb.Skip("cannot make a symbolic link:", err)
	}
}

// SetTempDir sets what [os.TempDir] returns, until the test ends.
func SetTempDir(tb testing.TB, dir string) { tb.Setenv("TMP", dir) }
