package atomicfile

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"
)

func TestOnlyAbandonedFilesAreRemoved(t *testing.T) {
	dir, longAgo := t.TempDir(), time.Now().Add(-2*abandonedAfter)
	abandoned, recent, held, foreign := temporaryName(dir), temporaryName(dir), temporaryName(dir), filepath.Join(dir, "notes.tmp")
	slowWriter, err := createNamed(held)
	if err != nil {
		t.Fatal(err)
	}
	defer slowWriter.Close()
	for _, path := range []string{abandoned, recent, foreign} {
		err = errors.Join(err, os.WriteFile(path, nil, 0o600))
	}
	for _, path := range []string{abandoned, held, foreign} {
		err = errors.Join(err, os.Chtimes(path, longAgo, longAgo))
	}
	named := system{func(string) (*os.File, func(string) error) { return nil, nil }, inherit, syncDirectory}
	if err := errors.Join(err, named.write(filepath.Join(dir, "file"), writing("new", nil))); err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{abandoned, recent, held, foreign} {
		if _, err := os.Stat(path); (err == nil) == (path == abandoned) {
			t.Errorf("%s gives %v, and only %s should be gone", path, err, abandoned)
		}
	}
}
