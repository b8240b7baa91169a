//go:build !purego

#include "textflag.h"

// func copyAVX2(dst, src unsafe.Pointer, n uintptr)
// n >= 32. The last vector overlaps the one before it, so there is no tail.
TEXT ·copyAVX2(SB), NOSPLIT, $0-24
	MOVQ    dst+0(FP), DI
	MOVQ    src+8(FP), SI
	MOVQ    n+16(FP), CX
	VMOVDQU -32(SI)(CX*1), Y2
	LEAQ    -32(DI)(CX*1), DX
	SUBQ    $64, CX
	JBE     last

pair:
	VMOVDQU (SI), Y0
	VMOVDQU 32(SI), Y1
	VMOVDQU Y0, (DI)
	VMOVDQU Y1, 32(DI)
	ADDQ    $64, SI
	ADDQ    $64, DI
	SUBQ    $64, CX
	JA      pair

	// 1 to 64 bytes are left. The last vector covers 32 of them.
	CMPQ CX, $-32
	JLE  done

last:
	VMOVDQU (SI), Y0
	VMOVDQU Y0, (DI)

done:
	VMOVDQU Y2, (DX)
	VZEROUPPER
	RET

// PACK moves the live words among the four at offset(SI) to (DI), and takes
// their bits off the bottom of AX. It has no branch to mispredict.
#define PACK(offset) \
	MOVL    AX, DX            \
	SHRQ    $4, AX            \
	ANDL    $15, DX           \
	SHLL    $5, DX            \
	VMOVDQU (R8)(DX*1), Y0    \
	VPERMD  offset(SI), Y0, Y0 \
	POPCNTL DX, DX            \
	VMOVDQU Y0, (DI)          \
	LEAQ    (DI)(DX*8), DI

// MOVE moves the 128 bytes at offset(SI) to offset(DI). It loads before it
// stores, since the two may overlap.
#define MOVE(offset) \
	VMOVDQU offset+0(SI), Y0  \
	VMOVDQU offset+32(SI), Y1 \
	VMOVDQU offset+64(SI), Y2 \
	VMOVDQU offset+96(SI), Y3 \
	VMOVDQU Y0, offset+0(DI)  \
	VMOVDQU Y1, offset+32(DI) \
	VMOVDQU Y2, offset+64(DI) \
	VMOVDQU Y3, offset+96(DI)

// func slideAVX2(dst, src unsafe.Pointer, live []uint64, packings *[16][8]uint32) (words uint64)
// len(live) > 0 and dst <= src, so a store reaches no word that is yet to be loaded.
TEXT ·slideAVX2(SB), NOSPLIT, $0-56
	MOVQ dst+0(FP), DI
	MOVQ src+8(FP), SI
	MOVQ live_base+16(FP), BX
	MOVQ live_len+24(FP), CX
	MOVQ packings+40(FP), R8

block:
	MOVQ    (BX), AX
	POPCNTQ AX, DX
	JZ      next
	CMPL    DX, $64
	JEQ     dense

	// Up to a quarter live, moving word by word beats reading all eight cache lines.
	CMPL DX, $16
	JBE  sparse
	PACK(0)
	PACK(32)
	PACK(64)
	PACK(96)
	PACK(128)
	PACK(160)
	PACK(192)
	PACK(224)
	PACK(256)
	PACK(288)
	PACK(320)
	PACK(352)
	PACK(384)
	PACK(416)
	PACK(448)
	PACK(480)
	JMP  next

sparse:
	TZCNTQ AX, DX
	MOVQ   (SI)(DX*8), DX
	MOVQ   DX, (DI)
	ADDQ   $8, DI
	BLSRQ  AX, AX
	JNZ    sparse
	JMP    next

dense:
	MOVE(0)
	MOVE(128)
	MOVE(256)
	MOVE(384)
	ADDQ $512, DI

next:
	ADDQ $512, SI
	ADDQ $8, BX
	DECQ CX
	JNZ  block
	SUBQ dst+0(FP), DI
	SHRQ $3, DI
	MOVQ DI, words+48(FP)
	VZEROUPPER
	RET

// func dirtyAVX2(cards []byte)
// len(cards) >= 32. The last vector overlaps the one before it.
TEXT ·dirtyAVX2(SB), NOSPLIT, $0-24
	MOVQ     cards_base+0(FP), DI
	MOVQ     cards_len+8(FP), CX
	LEAQ     -32(DI)(CX*1), DX
	VPCMPEQB Y0, Y0, Y0
	VPABSB   Y0, Y0            // 32 times Dirty

store:
	VMOVDQU Y0, (DI)
	ADDQ    $32, DI
	CMPQ    DI, DX
	JB      store
	VMOVDQU Y0, (DX)
	VZEROUPPER
	RET

// func findDirtyAVX2(cards []byte) int
// len(cards) is a positive multiple of 128: four vectors share one branch.
TEXT ·findDirtyAVX2(SB), NOSPLIT, $0-32
	MOVQ cards_base+0(FP), SI
	MOVQ cards_len+8(FP), CX
	ADDQ SI, CX

search:
	VMOVDQU (SI), Y0
	VMOVDQU 64(SI), Y1
	VPOR    32(SI), Y0, Y0
	VPOR    96(SI), Y1, Y1
	VPOR    Y0, Y1, Y0
	VPTEST  Y0, Y0
	JNZ     found
	ADDQ    $128, SI
	CMPQ    SI, CX
	JB      search
	JMP     done

found:
	VPXOR Y1, Y1, Y1
	SUBQ  $32, SI

narrow:
	ADDQ      $32, SI
	VPCMPEQB  (SI), Y1, Y0
	VPMOVMSKB Y0, AX
	XORL      $-1, AX
	JZ        narrow
	BSFL      AX, AX
	ADDQ      AX, SI

done:
	SUBQ cards_base+0(FP), SI
	MOVQ SI, ret+24(FP)
	VZEROUPPER
	RET

// func prefetch(base unsafe.Pointer, tasks []uint64, n uintptr)
// The second prefetch is for bytes that straddle two cache lines.
TEXT ·prefetch(SB), NOSPLIT, $0-40
	MOVQ  base+0(FP), DI
	MOVQ  tasks_base+8(FP), SI
	MOVQ  tasks_len+16(FP), CX
	MOVQ  n+32(FP), DX
	LEAQ  -1(DI)(DX*1), DX
	TESTQ CX, CX
	JZ    done

task:
	MOVL       (SI), AX
	PREFETCHT0 (DI)(AX*8)
	PREFETCHT0 (DX)(AX*8)
	ADDQ       $8, SI
	DECQ       CX
	JNZ        task

done:
	RET

// func prefetchBytes(p unsafe.Pointer, n uintptr)
TEXT ·prefetchBytes(SB), NOSPLIT, $0-16
	MOVQ p+0(FP), AX
	MOVQ n+8(FP), CX
	ADDQ AX, CX
	ANDQ $-64, AX

line:
	PREFETCHT0 (AX)
	ADDQ       $64, AX
	CMPQ       AX, CX
	JB         line
	RET
