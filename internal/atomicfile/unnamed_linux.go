package atomicfile

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

func createUnnamed(dir string) (*os.File, func(string) error) {
	f, err := os.OpenFile(dir, os.O_RDWR|unix.O_TMPFILE, 0o600)
	if err != nil {
		return nil, nil
	}
	handle := fmt.Sprintf("/proc/self/fd/%d", f.Fd())
	if _, err := os.Stat(handle); err != nil {
		_ = f.Close()
		return nil, nil
	}
	return f, func(path string) error {
		return unix.Linkat(unix.AT_FDCWD, handle, unix.AT_FDCWD, path, unix.AT_SYMLINK_FOLLOW)
	}
}
