package heapfile

import (
	"os"

	"golang.org/x/sys/windows"
)

// AllowHoles lets what is skipped in f take no disk. A file system that refuses writes
// zeros there.
func AllowHoles(f *os.File) {
	// Fd would take the file out of Go's poller.
	if raw, err := f.SyscallConn(); err == nil {
		_ = raw.Control(func(handle uintptr) {
			_ = windows.DeviceIoControl(windows.Handle(handle), windows.FSCTL_SET_SPARSE, nil, 0, nil, 0, new(uint32), nil)
		})
	}
}

// nextData knows of no hole, so every frame is read.
func nextData(_ *os.File, offset int64) int64 { return offset }
