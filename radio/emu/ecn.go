package emu

// ecn is the ECN field of an IP header (RFC 3168).
type ecn uint8

const (
	notECT                ecn = 0 // the sender does not take marks
	congestionExperienced ecn = 3
	ecnMask                   = 3
)
