package red

import (
	"math"
	"time"

	"github.com/qdisc/qdisc/internal/algorithm/early"
)

const (
	tuneInterval = 500 * time.Millisecond
	tuneArrivals = 32 // arrivals between two readings of the clock

	targetLow, targetHigh = 0.4, 0.6 // of the way from one threshold to the other
	leastMaxP, mostMaxP   = 0.01, 0.5
	increase, decrease    = 0.01, 0.9 // α and β
)

// tuner is Adaptive RED's control of MaxP.
type tuner struct {
	countdown int
	last      time.Duration // the start of this interval
}

// due counts an arrival, and reports whether to read the clock.
func (t *tuner) due() bool {
	t.countdown--
	return t.countdown < 0
}

// step moves MaxP if an interval has ended with the average off its target.
func (t *tuner) step(now time.Duration, average float64, p *early.Profile) {
	t.countdown = tuneArrivals - 1
	if now-t.last < tuneInterval {
		return
	}
	intervals := float64((now - t.last) / tuneInterval)
	t.last = now.Truncate(tuneInterval)
	switch position := (average - p.Min) / (p.Max - p.Min); {
	case position > targetHigh && p.MaxP < mostMaxP:
		p.MaxP = min(p.MaxP+min(increase, p.MaxP/4), mostMaxP)
	case position < targetLow && p.MaxP > leastMaxP:
		p.MaxP = max(p.MaxP*math.Pow(decrease, intervals), leastMaxP)
	}
}
