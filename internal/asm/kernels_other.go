//go:build !amd64 || purego

package asm

import "unsafe"

// useAVX2 is constant here, so the compiler drops every call to the kernels.
const useAVX2 = false

var (
	copyAVX2      func(dst, src unsafe.Pointer, n uintptr)
	slideAVX2     func(dst, src unsafe.Pointer, live []uint64, packings *[16][8]uint32) uint64
	dirtyAVX2     func(cards []byte)
	findDirtyAVX2 func(cards []byte) int
	prefetch      func(base unsafe.Pointer, tasks []uint64, n uintptr)
	prefetchBytes func(p unsafe.Pointer, n uintptr)
)
