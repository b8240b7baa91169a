package atomicfile

import (
	"errors"
	"os"
	"time"

	"golang.org/x/sys/windows"
)

func rename(from, to string) error { return renameWaiting(from, to, time.Sleep) }

// renameWaiting tries for about four seconds. Windows refuses to replace a file that is
// open, and a virus scanner or a reader of the earlier file often has it open briefly.
func renameWaiting(from, to string, sleep func(time.Duration)) error {
	for wait := time.Millisecond; ; wait *= 2 {
		err := os.Rename(from, to)
		inUse := errors.Is(err, windows.ERROR_ACCESS_DENIED) || errors.Is(err, windows.ERROR_SHARING_VIOLATION)
		if !inUse || wait > 2*time.Second {
			return err
		}
		sleep(wait)
	}
}

// syncDirectory does nothing, since a directory that is open for reading cannot be synced.
func syncDirectory(string) {}
