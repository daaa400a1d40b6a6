package stream

import (
	"math"
	"time"
)

// DelayTimer makes the timer of a new Link late, each time by what lateness returns.
func (l *Link) DelayTimer(lateness func() time.Duration) {
	l.timer = time.AfterFunc(math.MaxInt64, func() {
		time.Sleep(lateness())
		l.onTimer()
	})
}
