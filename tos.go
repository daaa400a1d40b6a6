package qdisc

// TOS is the second byte of an IPv4 header, or IPv6's traffic class: a DSCP in the upper six bits
// (RFC 2474) and an ECN codepoint in the lower two (RFC 3168).
type TOS uint8

// The ECN codepoints of RFC 3168, section 5. To mark a TOS, set both bits: tos |= CE.
const (
	NotECT TOS = 0b00 // the sender does not understand marks
	ECT1   TOS = 0b01 // the sender understands marks
	ECT0   TOS = 0b10 // the sender understands marks
	CE     TOS = 0b11 // congestion experienced: the mark
)

// DSCP returns the differentiated services codepoint, from 0 to 63.
func (t TOS) DSCP() uint8 { return uint8(t >> 2) }

// ECN returns the ECN codepoint: NotECT, ECT1, ECT0 or CE.
func (t TOS) ECN() TOS { return t & CE }
