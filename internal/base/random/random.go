// Package random is the disciplines' source of random numbers.
//
// It stands in for math/rand/v2, whose Rand calls its source through an interface: every method here
// inlines into the packet path. The generator is Wang Yi's wyrand, which is not cryptographic.
package random

import (
	"math/bits"
	"math/rand/v2"
)

// Source is a seeded generator. The zero value works, but is the same every time.
type Source struct{ state uint64 }

// New returns the generator for a Config's Seed, where 0 draws a random one.
func New(seed uint64) Source {
	if seed == 0 {
		seed = rand.Uint64()
	}
	// One round of mixing keeps seeds 1, 2, 3 from giving related streams.
	s := Source{seed}
	return Source{s.Uint64()}
}

// Uint64 returns 64 random bits.
func (s *Source) Uint64() uint64 {
	s.state += 0xa0761d6478bd642f
	hi, lo := bits.Mul64(s.state, s.state^0xe7037ed1a0b428db)
	return hi ^ lo
}

// IntN returns a number from 0 to n-1, for a positive n. Its bias is at most n/2⁶⁴.
func (s *Source) IntN(n int) int {
	hi, _ := bits.Mul64(s.Uint64(), uint64(n))
	return int(hi)
}

// Float64 returns a number that is at least 0 and less than 1.
func (s *Source) Float64() float64 { return float64(int64(s.Uint64()>>11)) * 0x1p-53 }

// Chance reports true with probability p: never for 0 or less or NaN, and always for 1 or more.
func (s *Source) Chance(p float64) bool { return s.Float64() < p }
