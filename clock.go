package qdisc

import "time"

// Clock returns the time since any fixed origin. In a Config, nil is the system's monotonic clock.
//
// If the clock steps back, time is treated as stopped until the clock passes its highest reading so far.
type Clock func() time.Duration

// BatchClock lets a batch of calls share one reading of the clock, which can cost more than the calls
// themselves. Give its Now method to a discipline as Config.Clock, and call Tick before each batch; or give
// the BatchClock to a shaper, which then ticks it.
//
// The zero value follows the system's monotonic clock. Like a discipline, a BatchClock is for one
// goroutine at a time.
type BatchClock struct {
	// Source is the clock that Tick reads; nil is the system's.
	Source Clock

	origin time.Time
	now    time.Duration
}

// Tick reads the clock, and returns the time that Now reports until the next Tick.
func (c *BatchClock) Tick() time.Duration {
	switch {
	case c.Source != nil:
		c.now = c.Source()
	case c.origin.IsZero():
		c.origin = time.Now()
	default:
		c.now = time.Since(c.origin)
	}
	return c.now
}

// Now returns the time of the latest Tick, or 0 before the first.
func (c *BatchClock) Now() time.Duration { return c.now }
