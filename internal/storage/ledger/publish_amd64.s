//go:build gc && !purego

#include "go_asm.h"
#include "textflag.h"

// func count(c *Counter, bytes uint64)
TEXT ·count(SB), NOSPLIT, $0-16
	MOVQ c+0(FP), AX
	MOVQ bytes+8(FP), BX
	ADDQ BX, Counter_bytes(AX)
	INCQ Counter_packets(AX)
	RET

// func publish(word *atomic.Uint64, value uint64)
TEXT ·publish(SB), NOSPLIT, $0-16
	MOVQ word+0(FP), AX
	MOVQ value+8(FP), BX
	MOVQ BX, (AX)
	RET
