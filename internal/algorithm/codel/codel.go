// Package codel is the control law of CoDel (RFC 8289), apart from any queue.
package codel

import (
	"math"
	"time"

	"github.com/qdisc/qdisc/internal/base/check"
)

// FullPacket is the size of a full packet on most links, with its Ethernet header.
const FullPacket = 1514

// Check checks the Config fields Target and Interval, and returns them with their defaults applied.
func Check(c *check.Config, target, interval time.Duration) (checkedTarget, checkedInterval time.Duration) {
	interval = check.Field(c, "Interval", interval, 100*time.Millisecond, time.Microsecond, time.Hour)
	target = check.Field(c, "Target", target, interval/20, 1, time.Hour)
	check.Below(c, "Target", target, "Interval", interval)
	return target, interval
}

// State is one queue's state in RFC 8289, section 5.2.
type State struct {
	firstAbove time.Duration // when the delay will have been above target for an interval; 0 while it is below
	dropNext   time.Duration
	count      uint32 // sets the rate of drops
	lastCount  uint32 // count on entering the drop state
	dropping   bool
	signaled   bool // the drop at dropNext is done; another is scheduled only if the delay stays too long
}

// Below records a packet whose delay is acceptable, or an empty queue. Either ends the drop state.
func (c *State) Below() {
	if c.firstAbove != 0 { // else the rest is clear already, and its cache line can stay untouched
		c.firstAbove, c.dropping, c.signaled = 0, false, false
	}
}

// Above records a packet whose delay is too long, and reports whether to drop or mark it. This is the
// RFC's dequeue routine (section 5.5), taken one packet at a time.
func (c *State) Above(now, interval time.Duration) bool {
	if !c.dropping {
		if c.firstAbove == 0 {
			c.firstAbove = now + interval
		}
		if now >= c.firstAbove {
			c.startDropping(now, interval)
		}
		return c.dropping
	}
	if c.signaled {
		c.dropNext = c.controlLaw(c.dropNext, interval)
	}
	c.signaled = now >= c.dropNext
	if c.signaled && c.count < math.MaxUint32 {
		c.count++
	}
	return c.signaled
}

// startDropping resumes the rate that controlled the queue last time, if that was recent.
func (c *State) startDropping(now, interval time.Duration) {
	delta := c.count - c.lastCount
	c.count = 1
	if delta > 1 && now-c.dropNext < 16*interval {
		c.count = delta
	}
	c.dropping, c.lastCount, c.dropNext = true, c.count, c.controlLaw(now, interval)
}

// controlLaw returns the time of the drop after one at t.
func (c *State) controlLaw(t, interval time.Duration) time.Duration {
	return t + time.Duration(float64(interval)/math.Sqrt(float64(c.count)))
}
