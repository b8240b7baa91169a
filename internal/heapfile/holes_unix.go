//go:build unix

package heapfile

import (
	"os"

	"golang.org/x/sys/unix"
)

// AllowHoles lets what is skipped in f take no disk, which here needs no asking.
func AllowHoles(*os.File) {}

// nextData returns the end of the hole at offset, or offset if it knows of none.
func nextData(f *os.File, offset int64) int64 {
	if data, err := f.Seek(offset, unix.SEEK_DATA); err == nil {
		return data
	}
	return offset
}
