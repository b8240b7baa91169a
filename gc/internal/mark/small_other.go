//go:build !amd64 || purego

package mark

// blackenBMI2 is never called here.
var blackenBMI2 func(s *smallScan, tasks []uint64)
