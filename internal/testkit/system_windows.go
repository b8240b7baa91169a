package testkit

import (
	"os"
	"testing"
)

// SpecialFile returns the path of a file that is neither regular nor a directory.
func SpecialFile(testing.TB) string { return os.DevNull }

// WasKilled reports whether a process has the status that [os.Process.Kill] gives it.
func WasKilled(state *os.ProcessState) bool { return state.ExitCode() == 1 }
