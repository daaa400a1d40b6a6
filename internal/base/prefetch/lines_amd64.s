//go:build gc && !purego

#include "textflag.h"

// func lines(p unsafe.Pointer, from, to int)
TEXT ·lines(SB), NOSPLIT, $0-24
	MOVQ p+0(FP), AX
	MOVQ to+16(FP), BX
	ADDQ AX, BX
	ADDQ from+8(FP), AX
	ANDQ $-64, AX

next:
	PREFETCHT0 (AX)
	ADDQ       $64, AX
	CMPQ       AX, BX
	JLT        next
	RET
