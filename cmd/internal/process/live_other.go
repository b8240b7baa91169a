//go:build !(linux && amd64)

package process

import (
	"errors"
	"os"
)

var errUnsupported = errors.New("a running process can be captured only on linux/amd64; here, give a core file and --exe")

// OpenExecutable fails on this system.
func OpenExecutable(int) (*os.File, error) { return nil, errUnsupported }

// Copy fails on this system.
func Copy(int, Executable) (*Image, error) { return nil, errUnsupported }
