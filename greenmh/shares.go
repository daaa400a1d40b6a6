package greenmh

import (
	"math"

	"github.com/qdisc/qdisc/internal/base/fastfloat"
)

const (
	minShare = 30   // MinB, in packets
	fullUse  = 0.95 // β

	// overbooking is the sum of the shares, as a multiple of the buffer, when the buffer is half full.
	overbooking = 2

	// silentPart is how much of a supplied round trip counts. A real sender's bursts are spread out, so its
	// peak in the queue follows the silence between them, which is about half of its round trip.
	silentPart = 0.5
)

// shares divides the buffer among flows in proportion to their weights: steps 1, 3 and 4 of the paper. Amounts
// are in the queue's unit, packets or bytes.
type shares struct {
	published bool

	// A flow's weight is base, plus its round trip times the factor for where that came from.
	perSecond [supplied + 1]float64
	base      float64
	addsWait  bool // base is the wait in the queue

	room      float64 // what the buffer can hold
	computed  float64 // B of step 1
	perWeight float64 // the part of the budget that a unit of weight gets
}

// unlimited is the value of computed and perWeight that lets any flow have the whole buffer.
const unlimited = math.MaxFloat32

func newShares(room float64, mode Mode, published bool) shares {
	s := shares{published: published && mode != GREEN, room: room, computed: unlimited, perWeight: unlimited}
	switch {
	case mode != MaxMin:
		s.base = 1
	case published:
		s.perSecond = [...]float64{guessed: 1, estimated: 1, supplied: 1}
	default:
		s.perSecond, s.addsWait = [...]float64{guessed: 1, estimated: 1, supplied: silentPart}, true
	}
	return s
}

func (s *shares) weight(r *record) float64 {
	return s.base + s.perSecond[r.source]*float64(r.roundTrip)
}

// budget returns the sum of the shares while the queue holds backlog.
//
// Flows peak at different times, so shares that add up to the buffer leave it mostly empty, and often the link
// too. The default budget has no bound as the buffer empties, and is 0 when it is full.
func (s *shares) budget(backlog float64) float64 {
	if s.published {
		return min(s.computed, s.room)
	}
	return overbooking * s.room * fastfloat.Max(s.room-backlog, 0) / fastfloat.Max(backlog, 1)
}

// of returns the share of a flow, Bᵢ, while the queue holds backlog.
func (s *shares) of(r *record, backlog float64) float64 {
	share := s.budget(backlog)
	if part := s.weight(r) * s.perWeight; part < 1 {
		share *= part
	}
	return share
}

// demand is what one scan of the flows adds up.
type demand struct {
	weights, least float64
	claimed        float64 // the weights, each times the part of its share that its flow uses
}

// add counts a flow whose peak is the given fraction of its share. From β up, it is bottlenecked here: step 3.
func (d *demand) add(weight, peak float64) {
	if d.weights == 0 || weight < d.least {
		d.least = weight
	}
	d.weights += weight
	if peak >= fullUse {
		peak = 1
	}
	d.claimed += weight * peak
}

// allocate sets the shares for a demand, given the mean size of a packet and the wait in the queue in seconds.
//
// A flow that is bottlenecked elsewhere claims only the weight that would yield its peak. Once that has settled,
// the others divide the budget less those peaks, as in equations 8 and 9. Its own share is still that of its
// whole weight, so it can grow back.
func (s *shares) allocate(d demand, packet, wait float64) {
	s.computed, s.perWeight = unlimited, unlimited
	if d.claimed > 0 {
		s.computed, s.perWeight = minShare*packet*d.weights/d.least, 1/d.claimed
	}
	if s.addsWait {
		s.base = wait
	}
}
