package seats

import (
	"math/bits"

	"github.com/qdisc/qdisc/internal/algorithm/fair"
)

// The scheduler caps a debt at 2³¹ of its units. In microseconds that is only 36 minutes, and a tenant that prepays
// for 16 seats would reach it with requests of two minutes. So one unit of the scheduler stands for 2^Pool.scale units
// of cost. The scale rises as soon as a charge needs it, and falls again when the large charges have gone.

const (
	// chargeBits is the size of the largest charge, in the scheduler's units. It leaves room for a debt of eight.
	chargeBits = 28

	// maxPrepaid keeps sums of costs from overflowing.
	maxPrepaid = 1 << 58

	// scaleReviewPeriod is the number of releases between two attempts to lower the scale, which visit every tenant.
	scaleReviewPeriod = 1 << 14
)

// scaleFor returns the lowest scale at which a cost, not negative, fits in one charge.
func scaleFor(cost int64) int { return max(bits.Len64(uint64(cost))-chargeBits, 0) }

// debt returns what t owes the scheduler, in units of cost.
func (p *Pool) debt(t *tenant) int64 {
	return min(max(-p.turns.Balance(&t.node), 0), fair.MaxCost) << p.scale
}

// setScale changes the scale, and converts every tenant's debt to it.
func (p *Pool) setScale(scale int) {
	for t := range p.tenants.all {
		if debt := p.debt(t); debt > 0 {
			p.turns.Bound(&t.node, 0, 0)
			p.turns.Charge(&t.node, debt>>scale)
		}
	}
	p.scale, p.sinceScaleReview = scale, 0
}

// reviewScale counts a release, and now and then lowers the scale to what the active tenants need.
func (p *Pool) reviewScale() {
	if p.scale == 0 {
		return
	}
	if p.sinceScaleReview++; p.sinceScaleReview < scaleReviewPeriod {
		return
	}
	var largest int64
	for t := range p.tenants.all {
		if t.active {
			largest = max(largest, t.prepaid, p.debt(t))
		}
	}
	if p.sinceScaleReview = 0; scaleFor(largest) < p.scale {
		p.setScale(scaleFor(largest))
	}
}
