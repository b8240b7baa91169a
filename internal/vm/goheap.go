package vm

import (
	"os"
	"unsafe"
)

// AdviseHugePages asks for huge pages under a slice of Go's heap that has not been
// written yet. The advice outlasts the slice.
func AdviseHugePages[T any](s []T) {
	start, page := unsafe.Pointer(unsafe.SliceData(s)), os.Getpagesize()
	bytes := unsafe.Slice((*byte)(start), cap(s)*int(unsafe.Sizeof(s[0])))
	bytes = bytes[min(int(-uintptr(start))&(page-1), len(bytes)):]
	adviseHuge(bytes[:len(bytes)&^(page-1)], true)
}
