package early

import (
	"math"
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/base/clock"
)

const (
	lapLength   = 256  // departures between two readings of the clock, while the link stays busy
	firstLap    = 4    // short, so that a stall in it is soon corrected
	paceHistory = 1024 // departures that the packet time is averaged over
	recheck     = 16   // departures between two checks of an average that was negligible

	// A lap is one timed run of departures. One that is this many times slower than both the average and the previous
	// lap contained a stall.
	stallRatio = 8

	// An average under this fraction of the lowest threshold is not worth two readings of the clock.
	negligible = 1.0 / 16
)

// IdleTimer measures how many packets a link could have sent while its queue was empty.
//
// It learns the packet time from the departures themselves: between two that leave no gap in the backlog,
// the link was sending. It reads the clock once a lap and at each end of an idle time, and not at all while
// the average is too small for its decay to matter.
type IdleTimer struct {
	Clock clock.Steady
	floor float64

	lap        int           // departures in a whole lap
	untilStamp int           // departures before Depart next looks at the clock
	stamped    time.Duration // when the lap or the idle time began
	timing     bool          // a lap is running
	idle       bool          // the queue has been empty since stamped

	busy, sent float64 // recent nanoseconds of sending, and the packets sent in them
	lastPace   float64 // nanoseconds a packet in the latest lap
	confirmed  bool    // more than one lap has been timed
}

// NewIdleTimer returns a timer for a queue whose lowest threshold is minThreshold.
func NewIdleTimer(source qdisc.Clock, minThreshold float64) IdleTimer {
	return IdleTimer{Clock: clock.New(source), floor: minThreshold * negligible}
}

// Depart notes that a packet has left for the link, and that left packets remain.
func (t *IdleTimer) Depart(left int, average float64) {
	if t.untilStamp--; t.untilStamp <= 0 || left == 0 {
		t.stamp(left, average)
	}
}

// Evict notes that packets were removed unsent, which says nothing of the link's pace.
func (t *IdleTimer) Evict(left int, average float64) {
	if left == 0 {
		t.timing = false
		t.stamp(0, average)
	}
}

func (t *IdleTimer) stamp(left int, average float64) {
	if average < t.floor {
		t.timing, t.idle, t.untilStamp = false, false, recheck
		return
	}
	now := t.Clock.Now()
	if t.timing {
		t.learn(float64(t.lap-t.untilStamp), float64(now-t.stamped))
	}
	if t.lap = lapLength; t.sent == 0 {
		t.lap = firstLap
	}
	t.stamped, t.timing, t.idle, t.untilStamp = now, left > 0, left == 0, t.lap
	if t.idle {
		t.untilStamp = 1
	}
}

// learn updates the packet time from a lap. A reader that stalls says nothing about the link's speed, so one slow lap
// has little weight. Two slow laps in a row are taken as a real change.
func (t *IdleTimer) learn(packets, elapsed float64) {
	pace, last := elapsed/packets, t.lastPace
	t.lastPace = pace
	switch {
	case t.sent == 0:
	case !t.confirmed && last > stallRatio*pace:
		t.busy, t.sent, t.confirmed = 0, 0, true
	default:
		elapsed = min(elapsed, packets*max(stallRatio*t.busy/t.sent, last))
		t.confirmed = true
	}
	keep := 1 - packets/paceHistory
	t.busy, t.sent = float64(t.busy*keep)+elapsed+tiny, float64(t.sent*keep)+packets
}

// Timed reports whether the time since the queue last emptied is being measured.
func (t *IdleTimer) Timed() bool { return t.idle }

// Wake is for an arrival at an empty queue whose idle time is Timed. It returns the packet times that have passed
// since the queue emptied, or since the last Wake. Until a packet time is known, any pause counts as infinitely long.
func (t *IdleTimer) Wake() float64 {
	now := t.Clock.Now()
	idle := now - t.stamped
	t.stamped = now
	switch {
	case idle == 0:
		return 0
	case t.sent == 0:
		return math.Inf(1)
	default:
		return float64(idle) * t.sent / t.busy
	}
}
