//go:build !linux

package atomicfile

import "os"

func createUnnamed(string) (*os.File, func(string) error) { return nil, nil }
