//go:build !noasm

#include "go_asm.h"
#include "textflag.h"

// The assembler has no NEON mnemonics, so these macros encode the instructions.
// They take register numbers, destination first. Qn is D2n and D2n+1.

#define VD(d) ((((d)&15)<<12) | (((d)>>4)<<22))
#define VN(n) ((((n)&15)<<16) | (((n)>>4)<<7))
#define VM(m) (((m)&15) | (((m)>>4)<<5))

// veor Qd, Qn, Qm
#define VEOR(d, n, m) WORD $(0xf3000150 | VD(2*(d)) | VN(2*(n)) | VM(2*(m)))

// vand Qd, Qn, Qm
#define VAND(d, n, m) WORD $(0xf2000150 | VD(2*(d)) | VN(2*(n)) | VM(2*(m)))

// vshr.u8 Qd, Qm, #4
#define VSHR4(d, m) WORD $(0xf38c0050 | VD(2*(d)) | VM(2*(m)))

// vmov.i8 Qd, #15
#define VMOV15(d) WORD $(0xf2800e5f | VD(2*(d)))

// vtbl.8 D2d, {D2n, D2n+1}, D2m
// vtbl.8 D2d+1, {D2n, D2n+1}, D2m+1
#define VTBL(d, n, m) \
	WORD $(0xf3b00900 | VD(2*(d)) | VN(2*(n)) | VM(2*(m))); \
	WORD $(0xf3b00900 | VD(2*(d)+1) | VN(2*(n)) | VM(2*(m)+1))

// vld1.8 {Qd, Qd+1}, [Rn], Rm
#define VLD1(d, n, m) WORD $(0xf4200200 | VD(2*(d)) | ((n)<<16) | (m))

// vst1.8 {Qd, Qd+1}, [Rn], Rm
#define VST1(d, n, m) WORD $(0xf4000200 | VD(2*(d)) | ((n)<<16) | (m))

// In place of Rm: advance Rn by the 32 octets moved, or leave it.
#define ADVANCE 13
#define STAY 15

// mulVector keeps 32 octets of up to four outputs in Q0-Q7 while it walks down
// the inputs.
//
//	R0  args           R5   input stride             Q8, Q9    low nibbles
//	R1  input          R6   nibble tables            Q10, Q11  high nibbles
//	R2  coefficients   R7   offset in the row        Q12, Q13  tables
//	R3  inputs left    R8   output, or coefficient   Q14, Q15  scratch
//	R4  their stride   R9   output stride            R12       scratch

#define ZERO(q) VEOR(q, q, q); VEOR(q+1, q+1, q+1)
#define LOAD(q) VLD1(q, 8, 9)
#define STORE(q) VST1(q, 8, 9)

#define SPLIT \
	VLD1(8, 1, 5);  \
	VMOV15(14);     \
	VSHR4(10, 8);   \
	VSHR4(11, 9);   \
	VAND(8, 8, 14); \
	VAND(9, 9, 14)

// Lookups run ahead of their use, for in-order cores.
#define MULADD(q) \
	MOVBU.P R4<<0(R8), R12;  \
	ADD     R12<<5, R6, R12; \
	VLD1(12, 12, STAY);      \
	VTBL(14, 12, 8);         \
	VTBL(15, 12, 9);         \
	VTBL(12, 13, 10);        \
	VEOR(q, q, 14);          \
	VTBL(14, 13, 11);        \
	VEOR(q+1, q+1, 15);      \
	VEOR(q, q, 12);          \
	VEOR(q+1, q+1, 14)

// ROWSn applies OP to the first register of each of n outputs.
#define ROWS1(OP) OP(0)
#define ROWS2(OP) ROWS1(OP); OP(2)
#define ROWS3(OP) ROWS2(OP); OP(4)
#define ROWS4(OP) ROWS3(OP); OP(6)

#define OUTPUT \
	MOVW mulArgs_dst(R0), R8; \
	ADD  R7, R8

// NEXT moves on by 32 octets, or by less if that ends the row.
#define NEXT(again) \
	MOVW    mulArgs_width(R0), R12; \
	SUB     $32, R12;               \
	CMP     R12, R7;                \
	BEQ     done;                   \
	ADD     $32, R7;                \
	CMP     R12, R7;                \
	MOVW.GT R12, R7;                \
	B       again

#define MUL(ROWS, start, input) \
start:                          \
	MOVW  mulArgs_src(R0), R1;  \
	MOVW  mulArgs_coef(R0), R2; \
	MOVW  mulArgs_cols(R0), R3; \
	ADD   R7, R1;               \
	ROWS(ZERO);                 \
	MOVBU mulArgs_add(R0), R12; \
	CMP   $0, R12;              \
	BEQ   input;                \
	OUTPUT;                     \
	ROWS(LOAD);                 \
input:                          \
	SPLIT;                      \
	MOVW  R2, R8;               \
	ROWS(MULADD);               \
	ADD   $1, R2;               \
	SUB.S $1, R3;               \
	BNE   input;                \
	OUTPUT;                     \
	ROWS(STORE);                \
	NEXT(start)

// func mulVector(args *mulArgs)
TEXT ·mulVector(SB), NOSPLIT, $0-4
	MOVW args+0(FP), R0
	MOVW mulArgs_coefStride(R0), R4
	MOVW mulArgs_srcStride(R0), R5
	MOVW $·nibbles(SB), R6
	MOVW $0, R7
	MOVW mulArgs_dstStride(R0), R9
	MOVW mulArgs_rows(R0), R12
	CMP  $3, R12
	BGT  rows4
	BEQ  rows3
	CMP  $2, R12
	BEQ  rows2
	MUL(ROWS1, rows1, input1)
	MUL(ROWS2, rows2, input2)
	MUL(ROWS3, rows3, input3)
	MUL(ROWS4, rows4, input4)

done:
	RET

// sumVector keeps 128 octets of the sum in Q0-Q7 while it walks down the index,
// and ends the row in steps of 32.
//
//	R0  args      R2  index         R6  stride    R8  offset in the row
//	R1  source    R3  terms left    R7  width

#define GET(q) VLD1(q, 12, ADVANCE)
#define FETCH(q) GET(q+8)
#define XOR(q) VEOR(q, q, q+8); VEOR(q+1, q+1, q+9)
#define PUT(q) VST1(q, 12, ADVANCE)

#define SUM(ROWS, term) \
	MOVW    sumArgs_first(R0), R12; \
	ADD     R8, R12;                \
	ROWS(GET);                      \
	MOVW    sumArgs_src(R0), R1;    \
	MOVW    sumArgs_index(R0), R2;  \
	MOVW    sumArgs_count(R0), R3;  \
	ADD     R8, R1;                 \
term:                               \
	MOVHU.P 2(R2), R4;              \
	MULA    R4, R6, R1, R12;        \
	ROWS(FETCH);                    \
	ROWS(XOR);                      \
	SUB.S   $1, R3;                 \
	BNE     term;                   \
	MOVW    sumArgs_dst(R0), R12;   \
	ADD     R8, R12;                \
	ROWS(PUT)

// func sumVector(args *sumArgs)
TEXT ·sumVector(SB), NOSPLIT, $0-4
	MOVW args+0(FP), R0
	MOVW sumArgs_stride(R0), R6
	MOVW sumArgs_width(R0), R7
	MOVW $0, R8

wide:
	ADD  $128, R8, R9
	CMP  R7, R9
	BGT  narrow
	SUM(ROWS4, wideTerm)
	MOVW R9, R8
	B    wide

narrow:
	CMP     R7, R8
	BEQ     done
	SUB     $32, R7, R9
	CMP     R9, R8
	MOVW.GT R9, R8
	SUM(ROWS1, narrowTerm)
	ADD     $32, R8
	B       narrow

done:
	RET
