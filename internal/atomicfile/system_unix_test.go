//go:build !windows

package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func TestModeAndOwnerAreKept(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	uid, gid := os.Getuid(), os.Getgid()
	if err := errors.Join(os.WriteFile(path, nil, 0o600), os.Chmod(path, 0o664)); err != nil {
		t.Fatal(err)
	}
	if os.Chown(path, 1234, 5678) == nil {
		uid, gid = 1234, 5678
	}
	want := func(mode fs.FileMode, uid, gid int) {
		t.Helper()
		info, err := os.Stat(path)
		if owner := info.Sys().(*syscall.Stat_t); err != nil || info.Mode() != mode || int(owner.Uid) != uid || int(owner.Gid) != gid {
			t.Errorf("got %v of %d:%d, want %v of %d:%d", info.Mode(), owner.Uid, owner.Gid, mode, uid, gid)
		}
	}
	if err := Write(path, writing("new", nil)); err != nil {
		t.Fatal(err)
	}
	want(0o664, uid, gid)
	if err := WritePrivate(path, writing("secret", nil)); err != nil {
		t.Fatal(err)
	}
	want(0o600, os.Getuid(), os.Getgid())
}

func TestALinkIsFollowedAsTheSystemWould(t *testing.T) {
	dir := t.TempDir()
	in := func(name string) string { return dir + "/" + name }
	err := errors.Join(os.MkdirAll(in("volume/deep"), 0o700), os.Mkdir(in("volume/data"), 0o700), os.Symlink("volume/deep", in("mount")),
		os.Symlink("mount/../second", in("first")), os.Symlink("data/file", in("volume/second")), os.Symlink("ring", in("ring")))
	if err := errors.Join(err, Write(in("first"), writing("new", nil))); err != nil {
		t.Fatal(err)
	}
	wantOnly(t, in("volume/data/file"), "new")
	if err := Write(in("ring"), writing("", nil)); !errors.Is(err, syscall.ELOOP) {
		t.Errorf("got %v", err)
	}
}

func TestWritePrivateDropsTheEarlierMode(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	err := errors.Join(os.WriteFile(path, nil, 0o600), os.Chmod(path, 0o644), WritePrivate(path, func(*os.File) error { return nil }))
	if info, statErr := os.Stat(path); err != nil || statErr != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("got %v, %v, %v", info, err, statErr)
	}
}
