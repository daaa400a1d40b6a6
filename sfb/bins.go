package sfb

import (
	"math"

	"github.com/qdisc/qdisc/internal/base/random"
)

const (
	levels       = 8
	binBits      = 4
	binsPerLevel = 1 << binBits

	// certain is a probability of 1, in the fixed point that bins use.
	certain = math.MaxUint16
)

// bin is a virtual queue: the total of the flows that hash to it.
type bin struct {
	length      int64
	probability int32
}

// blue holds the parameters of the rule that each bin follows.
type blue struct {
	long                 int64
	increment, decrement int32
}

// binSet puts each flow in one bin on each level.
type binSet struct {
	mixer random.Mixer
	bins  [levels][binsPerLevel]bin

	// uncounted is the number of packets at the front of the queue that arrived before the set was started.
	uncounted int
}

// hash returns binBits bits for each level.
func (s *binSet) hash(flow uint64) uint32 { return uint32(s.mixer.Mix(flow) >> 32) }

// arrive applies BLUE's rule to each of a flow's bins, and returns their least length and probability.
func (s *binSet) arrive(flow uint64, rule blue) (length int64, probability int32) {
	length, probability = math.MaxInt64, certain
	hash := s.hash(flow)
	for level := range levels {
		b := &s.bins[level][hash%binsPerLevel]
		hash >>= binBits
		switch {
		case b.length == 0:
			b.probability = max(b.probability-rule.decrement, 0)
		case b.length >= rule.long:
			b.probability = min(b.probability+rule.increment, certain)
		}
		length, probability = min(length, b.length), min(probability, b.probability)
	}
	return length, probability
}

// add changes the length of a flow's bins.
func (s *binSet) add(flow uint64, cost int64) {
	hash := s.hash(flow)
	for level := range levels {
		s.bins[level][hash%binsPerLevel].length += cost
		hash >>= binBits
	}
}

// depart accounts for the packet that has left the front of the queue.
func (s *binSet) depart(flow uint64, cost int64) {
	if s.uncounted > 0 {
		s.uncounted--
	} else {
		s.add(flow, -cost)
	}
}
