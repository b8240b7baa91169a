package atomicfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/windows"
)

func rename(from, to string) error { return renameWaiting(from, to, time.Sleep) }

// renameWaiting tries for about four seconds. Windows refuses to replace a file that is
// open, and a virus scanner or a reader of the earlier file often has it open briefly.
func renameWaiting(from, to string, sleep func(time.Duration)) error {
	source, sourceErr := longPath(from)
	target, targetErr := longPath(to)
	if err := errors.Join(sourceErr, targetErr); err != nil {
		return err
	}
	for wait := time.Millisecond; ; wait *= 2 {
		// Unlike os.Rename, this returns only once the rename is on disk.
		err := windows.MoveFileEx(source, target, windows.MOVEFILE_REPLACE_EXISTING|windows.MOVEFILE_WRITE_THROUGH)
		inUse := errors.Is(err, windows.ERROR_ACCESS_DENIED) || errors.Is(err, windows.ERROR_SHARING_VIOLATION)
		if !inUse || wait > 2*time.Second {
			return err
		}
		sleep(wait)
	}
}

// hold need do nothing, and removeUnlessHeld need not ask: Windows refuses to remove a file that is open.
func hold(*os.File) {}

func removeUnlessHeld(path string) { _ = os.Remove(path) }

// longPath returns a path in the form that may be longer than 260 characters.
func longPath(path string) (*uint16, error) {
	path, err := filepath.Abs(path)
	switch share, isShare := strings.CutPrefix(path, `\\`); {
	case err != nil:
		return nil, err
	case !isShare:
		path = `\\?\` + path
	case !strings.HasPrefix(share, `?\`) && !strings.HasPrefix(share, `.\`):
		path = `\\?\UNC\` + share
	}
	return windows.UTF16PtrFromString(path)
}

// portable makes a full disk the error that it is on other systems.
func portable(err error) error {
	if errors.Is(err, windows.ERROR_DISK_FULL) || errors.Is(err, windows.ERROR_HANDLE_DISK_FULL) {
		return fmt.Errorf("%w: %w", syscall.ENOSPC, err)
	}
	return err
}

// inherit does nothing: a file gets its permissions from its folder.
func inherit(*os.File, fs.FileInfo) error { return nil }

// syncDirectory has nothing to do after a rename that was written through.
func syncDirectory(string) error { return nil }
