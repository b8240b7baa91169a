//go:build !windows

package gchttp

import (
	"errors"
	"os"
)

// createScratch returns a temporary file that has no name, and so outlives not even a crash.
func createScratch() (*os.File, error) {
	file, err := os.CreateTemp("", "heapkit-*.heap")
	if err != nil {
		return nil, err
	}
	if err := os.Remove(file.Name()); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}
