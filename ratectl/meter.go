package ratectl

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/base/fastfloat"
)

// slack is added to every allowance, so that the slowest class can still send two full packets close together.
const slack = 3000

// meter is a leaky bucket. A packet passes whenever the bucket is not full, so no packet is too large to pass.
type meter struct {
	rate  float64 // 0 if the meter is not in use
	depth float64
	level float64
}

func (m *meter) set(rate qdisc.Rate, span float64) {
	m.rate, m.depth = perNanosecond(rate), 0
	if rate > 0 {
		m.depth = m.rate*span + slack
	}
	m.level = fastfloat.Min(m.level, m.depth) // A debt from a high rate would take long to pay at a low one.
}

func (m *meter) leak(elapsed float64) { m.level = fastfloat.Max(0, m.level-m.rate*elapsed) }

func (m *meter) full() bool { return m.level >= m.depth }

// ceiling is a meter that holds one interval's bytes, and allows bursts but no lasting excess. A plain meter would let
// a class run 5% too fast for twenty intervals. This one fills within a few intervals once the class is steadily above
// its rate.
type ceiling struct {
	meter
	recent float64 // the bytes of about the last interval
}

// steadyExcess is the rate, as a multiple of the ceiling, from which the meter fills faster than the class's bytes fill
// it.
const steadyExcess = 1.01

// pass moves the meter forward by the elapsed time, which is also given as a fraction of the interval.
func (c *ceiling) pass(elapsed, intervals float64) {
	c.recent *= fastfloat.Max(0, 1-intervals)
	if c.leak(elapsed); c.recent > steadyExcess*(c.depth-slack) {
		c.level += fastfloat.Max(0, c.depth-slack-c.level) * intervals / 2
	}
}

func (c *ceiling) add(cost float64) {
	c.level += cost
	c.recent += cost
}

// room returns the fraction of the allowance that is left.
func (c *ceiling) room() float64 { return 1 - c.level/c.depth }
