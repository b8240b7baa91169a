// Package asm holds the collectors' inner loops. Each kernel has an amd64
// version and a Go reference of the same signature. The reference is always
// compiled, and runs on other CPUs and under -tags purego.
//
// A call into assembly is never inlined and cannot be preempted, so a kernel
// takes a whole loop, of bounded length.
package asm

import "unsafe"

// Dirty is the value of a dirty card. A clean one is zero.
const Dirty = 1

// maxRun is the most bytes that one call into assembly handles: a few tens of
// microseconds' worth.
const maxRun = 256 << 10

// InUse reports whether this build and this CPU run the amd64 kernels.
func InUse() bool { return useAVX2 }

// Kernels names the kernels in use: "avx2" or "go".
func Kernels() string {
	if useAVX2 {
		return "avx2"
	}
	return "go"
}

// Copy copies an object of n bytes, a multiple of 8, to memory that does not
// overlap it.
func Copy(dst, src unsafe.Pointer, n uintptr) {
	// Up to a cache line the call into assembly costs more than it saves. From
	// 2 KiB the runtime's copy draws level, and it can use REP MOVSB.
	if useAVX2 && n > 64 && n <= 2048 {
		copyAVX2(dst, src, n)
		return
	}
	copyGo(dst, src, n)
}

// Slide packs words together. Of the 8-byte words from index from up to index
// to, counted from base, it moves those whose bit is set in live to consecutive
// words from index dest on, and writes nothing else. dest must not exceed from.
func Slide(base unsafe.Pointer, live []uint64, from, to, dest uint64) {
	if useAVX2 {
		slideBlocks(base, live, from, to, dest)
		return
	}
	slideGo(base, live, from, to, dest)
}

// DirtyCards makes every card dirty.
func DirtyCards(cards []byte) {
	for useAVX2 && len(cards) >= 32 {
		n := min(len(cards), maxRun)
		dirtyAVX2(cards[:n])
		cards = cards[n:]
	}
	dirtyGo(cards)
}

// FindDirty returns the index of the first card that is not clean, or
// len(cards).
func FindDirty(cards []byte) int {
	at := 0
	for useAVX2 && len(cards)-at >= 128 {
		n := min(len(cards)-at, maxRun) &^ 127
		i := findDirtyAVX2(cards[at : at+n])
		if i < n {
			return at + i
		}
		at += n
	}
	return at + findDirtyGo(cards[at:])
}

// Prefetch starts loading the first n bytes, at most 64, of the objects whose
// references are the low halves of tasks. It changes nothing, so its reference is to do nothing.
func Prefetch(base unsafe.Pointer, tasks []uint64, n uintptr) {
	if useAVX2 {
		prefetch(base, tasks, n)
	}
}

// PrefetchBytes starts loading the cache lines that n bytes touch, which need not be mapped. Its
// reference is likewise to do nothing.
func PrefetchBytes(p unsafe.Pointer, n uintptr) {
	if useAVX2 {
		prefetchBytes(p, n)
	}
}
