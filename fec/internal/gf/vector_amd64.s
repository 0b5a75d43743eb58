//go:build !noasm

#include "go_asm.h"
#include "textflag.h"

DATA lowNibble<>+0(SB)/8, $0x0f0f0f0f0f0f0f0f
DATA lowNibble<>+8(SB)/8, $0x0f0f0f0f0f0f0f0f
DATA lowNibble<>+16(SB)/8, $0x0f0f0f0f0f0f0f0f
DATA lowNibble<>+24(SB)/8, $0x0f0f0f0f0f0f0f0f
GLOBL lowNibble<>(SB), RODATA|NOPTR, $32

// mulVector keeps 64 octets of up to five outputs in Y0-Y9 while it walks down
// the inputs.
//
//	DI  args            R8   coefficient stride    Y10, Y11  low nibbles
//	SI  input           R9   three times that      Y12, Y13  high nibbles
//	BX  coefficient     R10  input stride          Y14, Y15  scratch
//	CX  inputs left     R11  nibble tables
//	DX  output          R12  offset in the row
//	AX  scratch         R13  output stride

#define ZERO(c, a, b) \
	VPXOR a, a, a; \
	VPXOR b, b, b

#define LOAD(c, a, b) \
	VMOVDQU (DX), a;   \
	VMOVDQU 32(DX), b; \
	ADDQ    R13, DX

#define STORE(c, a, b) \
	VMOVDQU a, (DX);   \
	VMOVDQU b, 32(DX); \
	ADDQ    R13, DX

#define SPLIT \
	VMOVDQU lowNibble<>(SB), Y15; \
	VMOVDQU (SI), Y10;            \
	VMOVDQU 32(SI), Y11;          \
	VPSRLQ  $4, Y10, Y12;         \
	VPSRLQ  $4, Y11, Y13;         \
	VPAND   Y15, Y10, Y10;        \
	VPAND   Y15, Y11, Y11;        \
	VPAND   Y15, Y12, Y12;        \
	VPAND   Y15, Y13, Y13

#define MULADD(c, a, b) \
	MOVBLZX        c, AX;              \
	SHLL           $5, AX;             \
	VBROADCASTI128 (R11)(AX*1), Y14;   \
	VPSHUFB        Y10, Y14, Y15;      \
	VPSHUFB        Y11, Y14, Y14;      \
	VPXOR          Y15, a, a;          \
	VPXOR          Y14, b, b;          \
	VBROADCASTI128 16(R11)(AX*1), Y14; \
	VPSHUFB        Y12, Y14, Y15;      \
	VPSHUFB        Y13, Y14, Y14;      \
	VPXOR          Y15, a, a;          \
	VPXOR          Y14, b, b

// ROWSn applies OP to the coefficient and the two registers of n outputs.
#define ROWS1(OP) OP((BX), Y0, Y1)
#define ROWS2(OP) ROWS1(OP); OP((BX)(R8*1), Y2, Y3)
#define ROWS3(OP) ROWS2(OP); OP((BX)(R8*2), Y4, Y5)
#define ROWS4(OP) ROWS3(OP); OP((BX)(R9*1), Y6, Y7)
#define ROWS5(OP) ROWS4(OP); OP((BX)(R8*4), Y8, Y9)

#define START \
	MOVQ mulArgs_src(DI), SI;  \
	MOVQ mulArgs_dst(DI), DX;  \
	MOVQ mulArgs_coef(DI), BX; \
	MOVQ mulArgs_cols(DI), CX; \
	ADDQ R12, SI;              \
	ADDQ R12, DX

// NEXT moves on by a chunk, or by less if that ends the row.
#define NEXT(again) \
	MOVQ    mulArgs_width(DI), AX; \
	SUBQ    $64, AX;               \
	CMPQ    R12, AX;               \
	JEQ     done;                  \
	ADDQ    $64, R12;              \
	CMPQ    R12, AX;               \
	CMOVQGT AX, R12;               \
	JMP     again

#define MUL(ROWS, start, input) \
start:                          \
	START;                      \
	ROWS(ZERO);                 \
	CMPB mulArgs_add(DI), $0;   \
	JEQ  input;                 \
	ROWS(LOAD);                 \
input:                          \
	SPLIT;                      \
	ROWS(MULADD);               \
	ADDQ R10, SI;               \
	INCQ BX;                    \
	DECQ CX;                    \
	JNE  input;                 \
	MOVQ mulArgs_dst(DI), DX;   \
	ADDQ R12, DX;               \
	ROWS(STORE);                \
	NEXT(start)

// func mulVector(args *mulArgs)
TEXT ·mulVector(SB), NOSPLIT, $0-8
	MOVQ args+0(FP), DI
	MOVQ mulArgs_coefStride(DI), R8
	LEAQ (R8)(R8*2), R9
	MOVQ mulArgs_srcStride(DI), R10
	LEAQ ·nibbles(SB), R11
	XORL R12, R12
	MOVQ mulArgs_dstStride(DI), R13
	MOVQ mulArgs_rows(DI), AX
	CMPQ AX, $4
	JGT  rows5
	JEQ  rows4
	CMPQ AX, $2
	JGT  rows3
	JEQ  rows2
	MUL(ROWS1, rows1, input1)
	MUL(ROWS2, rows2, input2)
	MUL(ROWS3, rows3, input3)
	MUL(ROWS4, rows4, input4)
	MUL(ROWS5, rows5, input5)

done:
	VZEROUPPER
	RET

// sumVector keeps 256 octets of the sum in Y0-Y7 while it walks down the index,
// and ends the row in steps of 64.
//
//	DI  args     R8  source    R10  stride    R12  offset in the row
//	BX  index    R9  count     R11  width

#define GET(at, y) VMOVDQU at(AX), y
#define XOR(at, y) VPXOR at(AX), y, y
#define PUT(at, y) VMOVDQU y, at(AX)
#define OCTETS64(OP) OP(0, Y0); OP(32, Y1)
#define OCTETS256(OP) OCTETS64(OP); OP(64, Y2); OP(96, Y3); OP(128, Y4); OP(160, Y5); OP(192, Y6); OP(224, Y7)

#define SUM(OCTETS, term) \
	MOVQ    sumArgs_first(DI), AX; \
	ADDQ    R12, AX;               \
	OCTETS(GET);                   \
	LEAQ    (R8)(R12*1), SI;       \
	XORL    CX, CX;                \
term:                              \
	MOVWLZX (BX)(CX*2), AX;        \
	IMULQ   R10, AX;               \
	ADDQ    SI, AX;                \
	OCTETS(XOR);                   \
	INCQ    CX;                    \
	CMPQ    CX, R9;                \
	JNE     term;                  \
	MOVQ    sumArgs_dst(DI), AX;   \
	ADDQ    R12, AX;               \
	OCTETS(PUT)

// func sumVector(args *sumArgs)
TEXT ·sumVector(SB), NOSPLIT, $0-8
	MOVQ args+0(FP), DI
	MOVQ sumArgs_index(DI), BX
	MOVQ sumArgs_src(DI), R8
	MOVQ sumArgs_count(DI), R9
	MOVQ sumArgs_stride(DI), R10
	MOVQ sumArgs_width(DI), R11
	XORL R12, R12

wide:
	LEAQ 256(R12), DX
	CMPQ DX, R11
	JGT  narrow
	SUM(OCTETS256, wideTerm)
	MOVQ DX, R12
	JMP  wide

narrow:
	CMPQ    R12, R11
	JEQ     done
	LEAQ    -64(R11), AX
	CMPQ    R12, AX
	CMOVQGT AX, R12
	SUM(OCTETS64, narrowTerm)
	ADDQ    $64, R12
	JMP     narrow

done:
	VZEROUPPER
	RET
