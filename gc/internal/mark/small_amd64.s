//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// func blackenBMI2(s *smallScan, tasks []uint64)
// It is blackenGo in under half of the instructions. The arrays have room for all that a batch can add.
TEXT ·blackenBMI2(SB), NOSPLIT, $0-32
	MOVQ s+0(FP), R10
	MOVQ tasks_base+8(FP), SI
	MOVQ tasks_len+16(FP), R8
	LEAQ (SI)(R8*8), R8            // the end of the tasks
	MOVQ smallScan_memory(R10), DI
	MOVQ smallScan_refs(R10), R11
	MOVQ smallScan_newFrom(R10), R9
	SHRQ $3, R9
	DECQ R9                        // a child is kept if, less one, it is below this. Nil wraps round.
	JMP  more

task:
	MOVL   (SI), R12                 // the reference
	MOVL   8(DI)(R12*8), BX          // the klass
	MOVL   12(DI)(R12*8), DX         // the length
	CMPQ   BX, smallScan_shapes+8(R10)
	JAE    other                     // where Go's own check of the index will fail
	IMUL3Q $const_shapeSize, BX, BX
	ADDQ   smallScan_shapes(R10), BX

	MOVL    const_shapeElement(BX), CX
	MOVL    const_shapeBase(BX), AX
	IMULQ   DX, CX
	ADDQ    AX, CX
	SHRQ    $3, CX                   // the size in words
	MOVBLZX const_shapePerElement(BX), AX
	IMULL   AX, DX
	MOVBLZX const_shapeCount(BX), AX
	ADDL    AX, DX                   // the length of the run

	CMPB const_shapeScanner(BX), $const_interpreted
	JEQ  other
	CMPL DX, $const_maxRun
	JA   other
	CMPQ CX, $const_cardWords
	JA   other
	MOVL R12, AX
	ANDL $(const_stripeWords-1), AX
	ADDL CX, AX
	CMPL AX, $const_stripeWords
	JA   other

	MOVL  R12, R13
	SHRL  $6, R13
	MOVQ  smallScan_marks(R10), AX
	LEAQ  (AX)(R13*8), R13           // the block of the first word
	MOVQ  $-1, R14
	BZHIQ CX, R14, R14               // a bit for each word
	MOVQ  (R13), AX

claim:
	BTQ   R12, AX
	JCS   next
	SHLXQ R12, R14, R15
	ORQ   AX, R15
	CMPB  smallScan_atomically(R10), $0
	JEQ   plain
	LOCK
	CMPXCHGQ R15, (R13)
	JNE   claim
	JMP   claimed

plain:
	MOVQ R15, (R13)

claimed:
	MOVL  R12, AX
	NOTL  AX
	SHRQ  $1, R14
	SHRXQ AX, R14, R14               // the bits that spill into the next block
	TESTQ R14, R14
	JNZ   spill

marked:
	MOVQ  smallScan_blacks(R10), AX
	MOVL  R12, smallScan_black(R10)(AX*4)
	INCQ  AX
	MOVQ  AX, smallScan_blacks(R10)
	SHLQ  $3, CX
	ADDQ  CX, smallScan_live(R10)
	TESTL DX, DX
	JZ    next
	MOVL  const_shapeFirst(BX), BX
	LEAQ  (BX)(R12*8), BX

child:
	MOVL (DI)(BX*1), AX
	MOVL AX, smallScan_children(R10)(R11*4)
	DECQ AX
	CMPQ AX, R9
	ADCQ $0, R11
	ADDQ $4, BX
	DECL DX
	JNZ  child

next:
	ADDQ $8, SI

more:
	CMPQ SI, R8
	JB   task
	MOVQ R11, smallScan_refs(R10)
	RET

spill:
	CMPB smallScan_atomically(R10), $0
	JEQ  plainSpill
	LOCK
	ORQ  R14, 8(R13)
	JMP  marked

plainSpill:
	ORQ R14, 8(R13)
	JMP marked

other:
	MOVQ smallScan_others(R10), AX
	MOVQ (SI), BX
	MOVQ BX, smallScan_other(R10)(AX*8)
	INCQ smallScan_others(R10)
	JMP  next
