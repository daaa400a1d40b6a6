package random

import "math/bits"

// Mixer hashes flow numbers under a secret, so that neither a pattern in the numbers nor a sender who
// picks them can crowd one place of a table.
type Mixer struct{ mask, factor uint64 }

// Mixer draws a new secret.
func (s *Source) Mixer() Mixer { return Mixer{s.Uint64(), s.Uint64() | 1} }

// Mix returns the hash of flow. Its upper bits are the best mixed.
func (m Mixer) Mix(flow uint64) uint64 {
	hi, lo := bits.Mul64(flow^m.mask, m.factor)
	hi, lo = bits.Mul64(hi^lo, 0x9e3779b97f4a7c15)
	return hi ^ lo
}
