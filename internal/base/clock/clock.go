// Package clock turns a user's qdisc.Clock into a time that is safe to compute with.
package clock

import (
	"time"

	"github.com/qdisc/qdisc"
)

// latest is where time stops, after 146 years, so that adding a timeout to a reading cannot overflow.
const latest = 1 << 62

// Steady is a clock that starts at 0 with its first reading and never steps back.
type Steady struct {
	read    qdisc.Clock
	started bool
	origin  time.Duration
	now     time.Duration
}

// New wraps source, or the system's monotonic clock if source is nil. It does not read it yet.
func New(source qdisc.Clock) Steady {
	if source == nil {
		start := time.Now()
		source = func() time.Duration { return time.Since(start) }
	}
	return Steady{read: source}
}

// Now reads the clock.
func (c *Steady) Now() time.Duration {
	t := c.read()
	if !c.started {
		c.started, c.origin = true, t
	}
	if t > c.origin {
		c.now = max(c.now, time.Duration(min(uint64(t-c.origin), latest)))
	}
	return c.now
}

// Last returns the latest reading, without reading the clock.
func (c *Steady) Last() time.Duration { return c.now }
