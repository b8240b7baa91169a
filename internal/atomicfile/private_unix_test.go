//go:build unix

package atomicfile

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func TestWritePrivateDropsTheEarlierMode(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	err := errors.Join(os.WriteFile(path, nil, 0o600), os.Chmod(path, 0o644), WritePrivate(path, func(*os.File) error { return nil }))
	if info, statErr := os.Stat(path); err != nil || statErr != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("got %v, %v, %v", info, err, statErr)
	}
}
