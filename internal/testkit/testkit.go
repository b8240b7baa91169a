// Package testkit finds the large test data that lies beside the repository, and hides
// from tests how systems differ. The packages below it hold the other code that only tests use.
package testkit

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"testing"
)

// moduleLine matches the library's go.mod, and not those of the modules inside it.
var moduleLine = regexp.MustCompile(`(?m)^module github\.com/heapkit/heapkit\s*$`)

// SharedFile returns the path of a file in the folder "shared" beside the module
// root. It skips the test if there is no such folder, and fails it if the folder
// is there and the file is not.
func SharedFile(tb testing.TB, name string) string {
	tb.Helper()
	root, err := moduleRoot()
	if err != nil {
		tb.Fatal(err)
	}
	folder := filepath.Join(filepath.Dir(root), "shared")
	// Lstat makes a broken link to the folder a failure and not a skip.
	if _, err := os.Lstat(folder); errors.Is(err, fs.ErrNotExist) {
		tb.Skipf("needs %s, and there is no folder %s", name, folder)
	}
	path := filepath.Join(folder, name)
	if _, err := os.Stat(path); err != nil {
		tb.Fatal(err)
	}
	return path
}

// moduleRoot returns the folder of the library's go.mod, which is the working
// directory or lies above it.
func moduleRoot() (string, error) {
	dir, err := os.Getwd()
	if err != nil {
		return "", err
	}
	for {
		if text, err := os.ReadFile(filepath.Join(dir, "go.mod")); err == nil && moduleLine.Match(text) {
			return dir, nil
		}
		parent := filepath.Dir(dir)
		if parent == dir {
			return "", errors.New("the working directory is not inside the heapkit module")
		}
		dir = parent
	}
}
