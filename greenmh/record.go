package greenmh

import (
	"time"

	"github.com/qdisc/qdisc/internal/storage/occupancy"
)

// stamp is a time or a duration, in ticks of about a microsecond. It wraps after 73 minutes, which at worst keeps an
// idle flow's record for a few seconds more.
type stamp uint32

const (
	tick   = 1024 * time.Nanosecond
	second = stamp(time.Second / tick)

	// Each samplePeriod yields one sample of a flow's round trip.
	samplePeriod = second / 4

	// interval is the paper's Tm, about 4 s. A flow's peak backlog, MaxBuf, is taken over this interval and the last.
	interval stamp = 1 << 22
)

func stampOf(t time.Duration) stamp { return stamp(uint64(t) / uint64(tick)) }

func (s stamp) seconds() float64 { return float64(s) * (float64(tick) / float64(time.Second)) }

// Round trips, in seconds.
const (
	firstGuess      = 0.1
	shortest        = 1e-6
	longestEstimate = 1 // a longer gap means that the sender paused
	longestSupplied = 100
)

// The weight of a sample in the estimate. A retransmission timeout also leaves a gap, so the estimate is slower to rise.
const riseGain, fallGain = 0.125, 0.25

// source says where a flow's round trip came from.
type source uint8

const (
	guessed source = iota // the mean of the other flows'
	estimated
	supplied
)

// retention says how long a flow keeps its entry once it has nothing queued.
type retention uint8

const (
	unused      retention = iota // the entry is not in use
	untracked                    // not kept, since MaxFlows others are remembered
	provisional                  // kept for provisionalTimeout, since it is in its first sample period
	established                  // kept for idleTimeout
)

// fullShare is the fixed-point value for 100% of a share.
const fullShare = 255

// record is what is known of a flow. With its occupancy and its part of the table, it takes 56 bytes.
type record struct {
	roundTrip float32 // in seconds, without the wait in this queue
	source    source
	retention retention

	// use and lastUse are the flow's peak backlog as a fraction of its share, in this interval and in the last.
	use, lastUse uint8

	last       stamp // the latest arrival
	began      stamp // the start of this sample period
	longestGap stamp // the longest gap between arrivals in this sample period
}

type flow = occupancy.Flow[record]

// arrive notes an arrival, and reports whether it ends a sample period.
func (r *record) arrive(now stamp) bool {
	r.longestGap, r.last = max(r.longestGap, now-r.last), now
	return now-r.began >= samplePeriod
}

// beginPeriod starts a sample period at the latest arrival.
func (r *record) beginPeriod() {
	if r.last/interval != r.began/interval {
		r.use, r.lastUse = 0, r.use
	}
	r.began, r.longestGap = r.last, 0
}

// noteUse records how much of its share the flow needs for an arrival: step 2 of the paper.
func (r *record) noteUse(load, share float64) {
	if r.use < fullShare && load*fullShare > float64(r.use)*share {
		r.use = uint8(min(load*fullShare/share, fullShare-1)) + 1
	}
}

// peak returns MaxBuf as a fraction of the flow's share, from 0 to 1.
func (r *record) peak() float64 { return float64(max(r.use, r.lastUse)) / fullShare }

// estimate takes the period's longest gap as the silence between two bursts (section III). It subtracts wait, the
// seconds that a packet spends in this queue.
func (r *record) estimate(wait float64) {
	sample, old := max(r.longestGap.seconds()-wait, shortest), float64(r.roundTrip)
	switch {
	case sample > longestEstimate:
		return
	case r.source == guessed:
		r.roundTrip = float32(sample)
	case sample > old:
		r.roundTrip += float32(riseGain * min(sample-old, old+wait))
	default:
		r.roundTrip += float32(fallGain * (sample - old))
	}
	r.source = estimated
}

// supply sets the round trip, if it is positive, and reports whether it was.
func (r *record) supply(given time.Duration) bool {
	if given > 0 {
		r.roundTrip, r.source = float32(min(max(given.Seconds(), shortest), longestSupplied)), supplied
	}
	return given > 0
}
