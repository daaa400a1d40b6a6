package stream

import (
	"io"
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

// HasLease reports whether the next small write to w, which is from Link.Writer, takes no lock.
func HasLease(w io.Writer) bool {
	out := &w.(*shapedWriter).out
	return out.link.leases.covers(out.lease, 1)
}
