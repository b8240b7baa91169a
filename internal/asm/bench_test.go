package asm

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"unsafe"
)

// beside benchmarks a kernel and its reference, each handling size bytes a call.
func beside[F any](b *testing.B, name string, size int, kernel, reference F, call func(F)) {
	for i, f := range []F{kernel, reference} {
		b.Run(name+"/"+[]string{Kernels(), "reference"}[i], func(b *testing.B) {
			b.SetBytes(int64(size))
			for b.Loop() {
				call(f)
			}
		})
	}
}

func BenchmarkCopy(b *testing.B) {
	const buffer = 16 << 10
	src, dst := unsafe.Pointer(new([buffer + 8]byte)), unsafe.Pointer(new([buffer + 8]byte))
	for _, n := range []uintptr{96, 264, 1032, 2048} {
		b.Run(fmt.Sprint(n, "/", Kernels()), func(b *testing.B) {
			for i := uintptr(0); b.Loop(); i = (i + n) % (buffer / 2) {
				Copy(unsafe.Add(dst, i+8), unsafe.Add(src, i), n)
			}
		})
		b.Run(fmt.Sprint(n, "/reference"), func(b *testing.B) {
			for i := uintptr(0); b.Loop(); i = (i + n) % (buffer / 2) {
				copyGo(unsafe.Add(dst, i+8), unsafe.Add(src, i), n)
			}
		})
	}
}

func BenchmarkSlide(b *testing.B) {
	const blocks, shift = 64 << 20 / 512, 1001
	rng := rand.New(rand.NewPCG(1, 1))
	heap := noise(rng, 64*blocks)
	reference := func(base unsafe.Pointer, live []uint64, from, to, dest uint64) { slideGo(base, live, from, to, dest) }
	for _, shape := range []struct {
		name             string
		liveRun, deadRun int
	}{{"dense", 1, 0}, {"mixed", 24, 6}, {"sparse", 6, 200}} {
		live := liveBits(rng, blocks, shape.liveRun, shape.deadRun)
		beside(b, shape.name, 512*blocks, Slide, reference, func(slide func(unsafe.Pointer, []uint64, uint64, uint64, uint64)) {
			slide(unsafe.Pointer(&heap[0]), live, shift, 64*blocks, 0)
		})
	}
	b.Run("dense/copy", func(b *testing.B) {
		b.SetBytes(512 * blocks)
		for b.Loop() {
			copy(heap, heap[shift:])
		}
	})
}

func BenchmarkDirtyCards(b *testing.B) {
	for _, n := range []int{64, 8192} {
		cards := make([]byte, n)
		beside(b, fmt.Sprint(n), n, DirtyCards, dirtyGo, func(dirty func([]byte)) { dirty(cards) })
	}
}

func BenchmarkFindDirty(b *testing.B) {
	cards := make([]byte, 256<<20/512)
	DirtyCards(cards) // so that each page is backed by memory of its own
	clear(cards)
	beside(b, "256MiB", len(cards), FindDirty, findDirtyGo, func(find func([]byte) int) { find(cards) })
}

func BenchmarkPrefetch(b *testing.B) {
	const batch = 32
	rng := rand.New(rand.NewPCG(1, 1))
	heap, tasks := noise(rng, 128<<20/8), noise(rng, 1<<20)
	for i := range tasks {
		tasks[i] %= uint64(len(heap))
	}
	beside(b, "random", 8*len(tasks), Prefetch, func(unsafe.Pointer, []uint64, uintptr) {}, func(prefetch func(unsafe.Pointer, []uint64, uintptr)) {
		for i := batch; i < len(tasks); i += batch {
			prefetch(unsafe.Pointer(&heap[0]), tasks[i:i+batch], 8)
			for _, t := range tasks[i-batch : i] {
				if heap[t]&1 != 0 { // a branch on what was loaded, as in the marker
					heap[t] += 2
				}
			}
		}
	})
}
