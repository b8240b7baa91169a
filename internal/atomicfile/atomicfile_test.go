package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/heapkit/heapkit/internal/testkit"
)

func wantOnly(t *testing.T, path, content string) {
	t.Helper()
	got, err := os.ReadFile(path)
	entries, _ := os.ReadDir(filepath.Dir(path))
	if err != nil || string(got) != content || len(entries) != 1 {
		t.Errorf("got %q (%v) among %v, want %q alone", got, err, entries, content)
	}
}

func writing(content string, err error) func(*os.File) error {
	return func(f *os.File) error {
		_, writeErr := f.WriteString(content)
		return errors.Join(err, writeErr)
	}
}

func TestWholeOrNotAtAll(t *testing.T) {
	for name, s := range map[string]system{
		"unnamed": {createUnnamed, inherit, syncDirectory},
		"named":   {func(string) (*os.File, func(string) error) { return nil, nil }, inherit, syncDirectory},
	} {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "file")
			for _, content := range []string{"first", "second"} {
				if err := s.write(path, writing(content, nil)); err != nil {
					t.Fatal(err)
				}
				wantOnly(t, path, content)
			}
			if err := s.write(path, writing("third", syscall.ENOSPC)); !errors.Is(err, syscall.ENOSPC) {
				t.Errorf("got %v", err)
			}
			wantOnly(t, path, "second")
			if info, err := os.Stat(path); err != nil || info.Mode() != 0o600 && runtime.GOOS != "windows" {
				t.Errorf("got %v, %v", info, err)
			}
		})
	}
}

func TestSymbolicLinkStays(t *testing.T) {
	target, link := filepath.Join(t.TempDir(), "target"), filepath.Join(t.TempDir(), "link")
	testkit.Symlink(t, target, link)
	for _, content := range []string{"before the target is there", "after"} {
		if err := Write(link, writing(content, nil)); err != nil {
			t.Fatal(err)
		}
		wantOnly(t, target, content)
	}
}

func TestAFailedSyncOfTheFolderIsReported(t *testing.T) {
	path, failing := filepath.Join(t.TempDir(), "file"), system{createUnnamed, inherit, func(string) error { return syscall.EIO }}
	if err := failing.write(path, writing("new", nil)); !errors.Is(err, syscall.EIO) || !strings.Contains(err.Error(), "is in place") {
		t.Errorf("got %v", err)
	}
	wantOnly(t, path, "new")
}

func TestUnfitPaths(t *testing.T) {
	dir := t.TempDir()
	pipe, orphan := testkit.SpecialFile(t), filepath.Join(dir, "missing", "file")
	for _, path := range []string{dir, pipe} {
		if err := Write(path, writing("", nil)); err == nil || !strings.Contains(err.Error(), "not a regular file") {
			t.Errorf("%s: %v", path, err)
		}
	}
	if err := Write(orphan, writing("", nil)); !errors.Is(err, fs.ErrNotExist) || strings.Contains(err.Error(), ".tmp") {
		t.Errorf("%s: %v", orphan, err)
	}
}
