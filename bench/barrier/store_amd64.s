#include "textflag.h"

// func store(slot *uint32, r uint32, base *uint32, cards *byte)
TEXT ·store(SB), NOSPLIT, $0-32
	MOVQ slot+0(FP), DI
	MOVL r+8(FP), AX
	MOVL AX, (DI)
	SUBQ base+16(FP), DI
	SHRQ $9, DI
	MOVQ cards+24(FP), SI
	MOVB $1, (SI)(DI*1)
	RET
