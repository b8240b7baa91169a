package atomicfile

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"
)

func TestRenameWaitsForAReader(t *testing.T) {
	from, to := filepath.Join(t.TempDir(), "new"), filepath.Join(t.TempDir(), "old")
	if err := errors.Join(os.WriteFile(from, []byte("new"), 0o600), os.WriteFile(to, []byte("old"), 0o600)); err != nil {
		t.Fatal(err)
	}
	reader, err := os.Open(to)
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()
	if renameWaiting(from, to, func(time.Duration) {}) == nil {
		t.Skip("this system replaces a file that is open")
	}
	wantOnly(t, to, "old")
	if err := renameWaiting(from, to, func(time.Duration) { reader.Close() }); err != nil {
		t.Error(err)
	}
	wantOnly(t, to, "new")
}
