//go:build !purego

#include "textflag.h"

// func Goroutine() GoroutineID
TEXT ·Goroutine(SB), NOSPLIT, $0-8
	MOVD g, ret+0(FP)
	RET
