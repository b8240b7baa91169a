//go:build !windows

package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

func rename(from, to string) error { return os.Rename(from, to) }

// hold marks a file as in use, until it is closed or the process dies. Where a file system has no
// locks, removeUnlessHeld cannot take one either, and so removes nothing.
func hold(f *os.File) { _ = tryLock(f) }

func removeUnlessHeld(path string) {
	f, err := os.OpenFile(path, os.O_RDWR|syscall.O_NOFOLLOW, 0) // NFS locks only a file that is open for writing
	if err != nil {
		return
	}
	defer f.Close()
	if tryLock(f) == nil {
		_ = os.Remove(path)
	}
}

func tryLock(f *os.File) error { return syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) }

func portable(err error) error { return err }

// inherit gives f as much of an earlier file's owner and mode as the process may. To fail
// instead would leave the data unsaved.
func inherit(f *os.File, earlier fs.FileInfo) error {
	const unchanged, groupBits = -1, 0o070
	owner, mode := earlier.Sys().(*syscall.Stat_t), earlier.Mode().Perm()
	if err := f.Chown(unchanged, int(owner.Gid)); isRefusal(err) {
		mode &^= groupBits // which were meant for another group
	} else if err != nil {
		return err
	}
	// The mode comes before the owner, since only the owner may change it.
	if err := f.Chmod(mode); err != nil && !isRefusal(err) {
		return err
	}
	if err := f.Chown(int(owner.Uid), unchanged); !isRefusal(err) {
		return err
	}
	return nil
}

// isRefusal tells that the process or the file system can never do a thing from a failure to
// do it. EINVAL is the answer for an owner whom a container does not know, and from a file
// system that does not sync directories.
func isRefusal(err error) bool {
	return errors.Is(err, syscall.EPERM) || errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported)
}

// syncDirectory makes a rename durable.
func syncDirectory(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	if err := dir.Sync(); !isRefusal(err) {
		return err
	}
	return nil
}
