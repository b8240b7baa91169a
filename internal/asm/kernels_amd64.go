//go:build !purego

package asm

import (
	"unsafe"

	"golang.org/x/sys/cpu"
)

// useAVX2 follows GODEBUG=cpu.avx2=off.
var useAVX2 = cpu.X86.HasAVX2 && cpu.X86.HasBMI1 && cpu.X86.HasBMI2 && cpu.X86.HasPOPCNT

//go:noescape
func copyAVX2(dst, src unsafe.Pointer, n uintptr)

//go:noescape
func slideAVX2(dst, src unsafe.Pointer, live []uint64, packings *[16][8]uint32) (words uint64)

//go:noescape
func dirtyAVX2(cards []byte)

//go:noescape
func findDirtyAVX2(cards []byte) int

//go:noescape
func prefetch(base unsafe.Pointer, tasks []uint64, n uintptr)

//go:noescape
func prefetchBytes(p unsafe.Pointer, n uintptr)
