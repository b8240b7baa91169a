package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

// /proc takes no new file, with or without a name, and cannot sync its directories.
func TestAFileSystemThatRefuses(t *testing.T) {
	if err := Write("/proc/heapkit", func(*os.File) error { return nil }); err == nil {
		t.Error("a file that cannot be made was reported as written")
	}
	if err := syncDirectory("/proc"); err != nil {
		t.Errorf("a refusal to sync is an error: %v", err)
	}
}

func TestAFailureIsNotTakenForARefusal(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	if err := syncDirectory(path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("syncing a missing directory gives %v", err)
	}
	f, err := os.Create(path)
	if err != nil {
		t.Fatal(err)
	}
	info, err := f.Stat()
	if err := errors.Join(err, f.Close()); err != nil {
		t.Fatal(err)
	}
	if err := inherit(f, info); !errors.Is(err, fs.ErrClosed) {
		t.Errorf("giving a closed file its owner gives %v", err)
	}
}
