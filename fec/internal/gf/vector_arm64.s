//go:build !noasm

#include "go_asm.h"
#include "textflag.h"

// mulVector keeps 64 octets of up to four outputs in V0-V15 while it walks down
// the inputs. Lookups come four at a time, ahead of their use, for in-order cores.
//
//	R0  args           R6   nibble tables        V16-V19  low nibbles
//	R1  input          R7   offset in the row    V20-V23  high nibbles
//	R2  coefficient    R8   output               V24, V25 tables
//	R3  inputs left    R9   output stride        V26-V29  scratch
//	R5  input stride   R10  last offset          V31      0x0f
//	R4  first output   R12  scratch
//	R13-R15  one, two and three coefficient strides

#define ZERO(k, a, b, c, d) \
	VEOR a.B16, a.B16, a.B16; \
	VEOR b.B16, b.B16, b.B16; \
	VEOR c.B16, c.B16, c.B16; \
	VEOR d.B16, d.B16, d.B16

#define LOAD(k, a, b, c, d) VLD1.P (R8)(R9), [a.B16, b.B16, c.B16, d.B16]
#define STORE(k, a, b, c, d) VST1.P [a.B16, b.B16, c.B16, d.B16], (R8)(R9)

#define SPLIT \
	VLD1.P (R1)(R5), [V16.B16, V17.B16, V18.B16, V19.B16]; \
	VUSHR  $4, V16.B16, V20.B16;      \
	VUSHR  $4, V17.B16, V21.B16;      \
	VUSHR  $4, V18.B16, V22.B16;      \
	VUSHR  $4, V19.B16, V23.B16;      \
	VAND   V31.B16, V16.B16, V16.B16; \
	VAND   V31.B16, V17.B16, V17.B16; \
	VAND   V31.B16, V18.B16, V18.B16; \
	VAND   V31.B16, V19.B16, V19.B16

#define ACCUMULATE(a, b, c, d) \
	VEOR V26.B16, a.B16, a.B16; \
	VEOR V27.B16, b.B16, b.B16; \
	VEOR V28.B16, c.B16, c.B16; \
	VEOR V29.B16, d.B16, d.B16

#define MULADD(k, a, b, c, d) \
	MOVBU k, R12;                      \
	ADD   R12<<5, R6, R12;             \
	VLD1  (R12), [V24.B16, V25.B16];   \
	VTBL  V16.B16, [V24.B16], V26.B16; \
	VTBL  V17.B16, [V24.B16], V27.B16; \
	VTBL  V18.B16, [V24.B16], V28.B16; \
	VTBL  V19.B16, [V24.B16], V29.B16; \
	ACCUMULATE(a, b, c, d);            \
	VTBL  V20.B16, [V25.B16], V26.B16; \
	VTBL  V21.B16, [V25.B16], V27.B16; \
	VTBL  V22.B16, [V25.B16], V28.B16; \
	VTBL  V23.B16, [V25.B16], V29.B16; \
	ACCUMULATE(a, b, c, d)

// ROWSn applies OP to the coefficient and the four registers of n outputs.
#define ROWS1(OP) OP((R2), V0, V1, V2, V3)
#define ROWS2(OP) ROWS1(OP); OP((R2)(R13), V4, V5, V6, V7)
#define ROWS3(OP) ROWS2(OP); OP((R2)(R14), V8, V9, V10, V11)
#define ROWS4(OP) ROWS3(OP); OP((R2)(R15), V12, V13, V14, V15)

// NEXT moves on by a chunk, or by less if that ends the row.
#define NEXT(again) \
	CMP  R10, R7;         \
	BEQ  done;            \
	ADD  $64, R7;         \
	CMP  R10, R7;         \
	CSEL GT, R10, R7, R7; \
	B    again

#define MUL(ROWS, start, input) \
start:                          \
	MOVD  mulArgs_src(R0), R1;  \
	MOVD  mulArgs_coef(R0), R2; \
	MOVD  mulArgs_cols(R0), R3; \
	ADD   R7, R1;               \
	ROWS(ZERO);                 \
	MOVBU mulArgs_add(R0), R12; \
	CBZ   R12, input;           \
	ADD   R7, R4, R8;           \
	ROWS(LOAD);                 \
input:                          \
	SPLIT;                      \
	ROWS(MULADD);               \
	ADD   $1, R2;               \
	SUBS  $1, R3;               \
	BNE   input;                \
	ADD   R7, R4, R8;           \
	ROWS(STORE);                \
	NEXT(start)

// func mulVector(args *mulArgs)
TEXT ·mulVector(SB), NOSPLIT, $0-8
	MOVD  args+0(FP), R0
	MOVD  mulArgs_dst(R0), R4
	MOVD  mulArgs_srcStride(R0), R5
	MOVD  $·nibbles(SB), R6
	MOVD  ZR, R7
	MOVD  mulArgs_dstStride(R0), R9
	MOVD  mulArgs_width(R0), R10
	SUB   $64, R10
	MOVD  mulArgs_coefStride(R0), R13
	ADD   R13, R13, R14
	ADD   R13, R14, R15
	VMOVI $15, V31.B16
	MOVD  mulArgs_rows(R0), R12
	CMP   $3, R12
	BGT   rows4
	BEQ   rows3
	CMP   $2, R12
	BEQ   rows2
	MUL(ROWS1, rows1, input1)
	MUL(ROWS2, rows2, input2)
	MUL(ROWS3, rows3, input3)
	MUL(ROWS4, rows4, input4)

done:
	RET

// sumVector keeps 256 octets of the sum in V0-V15 while it walks down the index,
// and ends the row in steps of 64.
//
//	R1  dst      R3  source    R5  count     R7  width
//	R2  first    R4  index     R6  stride    R8  offset in the row

#define GET(a, b, c, d) VLD1.P 64(R12), [a.B16, b.B16, c.B16, d.B16]
#define XOR(a, b, c, d) GET(V26, V27, V28, V29); ACCUMULATE(a, b, c, d)
#define PUT(a, b, c, d) VST1.P [a.B16, b.B16, c.B16, d.B16], 64(R12)
#define OCTETS64(OP) OP(V0, V1, V2, V3)
#define OCTETS256(OP) OCTETS64(OP); OP(V4, V5, V6, V7); OP(V8, V9, V10, V11); OP(V12, V13, V14, V15)

#define SUM(OCTETS, term) \
	ADD     R8, R2, R12;      \
	OCTETS(GET);              \
	ADD     R8, R3, R9;       \
	MOVD    R4, R10;          \
	MOVD    R5, R11;          \
term:                         \
	MOVHU.P 2(R10), R12;      \
	MADD    R6, R9, R12, R12; \
	OCTETS(XOR);              \
	SUBS    $1, R11;          \
	BNE     term;             \
	ADD     R8, R1, R12;      \
	OCTETS(PUT)

// func sumVector(args *sumArgs)
TEXT ·sumVector(SB), NOSPLIT, $0-8
	MOVD args+0(FP), R0
	MOVD sumArgs_dst(R0), R1
	MOVD sumArgs_first(R0), R2
	MOVD sumArgs_src(R0), R3
	MOVD sumArgs_index(R0), R4
	MOVD sumArgs_count(R0), R5
	MOVD sumArgs_stride(R0), R6
	MOVD sumArgs_width(R0), R7
	MOVD ZR, R8

wide:
	ADD  $256, R8, R13
	CMP  R7, R13
	BGT  narrow
	SUM(OCTETS256, wideTerm)
	MOVD R13, R8
	B    wide

narrow:
	CMP  R7, R8
	BEQ  done
	SUB  $64, R7, R13
	CMP  R13, R8
	CSEL GT, R13, R8, R8
	SUM(OCTETS64, narrowTerm)
	ADD  $64, R8
	B    narrow

done:
	RET
