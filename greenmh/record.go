package greenmh

import (
	"time"

	"github.com/qdisc/qdisc/internal/storage/occupancy"
)

// stamp is a time, or a span of it, in ticks of about a microsecond. It wraps after 73 minutes, which at worst
// keeps a silent flow for a few seconds more.
type stamp uint32

const (
	tick   = 1024 * time.Nanosecond
	second = stamp(time.Second / tick)

	// A round yields one sample of a flow's round trip.
	round = second / 4

	// interval is Tm, about 4 s. MaxBuf is the peak over this one and the last.
	interval stamp = 1 << 22
)

func stampOf(t time.Duration) stamp { return stamp(uint64(t) / uint64(tick)) }

func (s stamp) seconds() float64 { return float64(s) * (float64(tick) / float64(time.Second)) }

// Round trips, in seconds.
const (
	firstGuess      = 0.1
	shortest        = 1e-6
	longestEstimate = 1 // a longer silence is a pause
	longestSupplied = 100
)

// The weight of a sample in the estimate. A timeout is a silence too, so the estimate is slower to rise.
const riseGain, fallGain = 0.125, 0.25

// source says where a flow's round trip came from.
type source uint8

const (
	guessed source = iota // the mean of the other flows'
	estimated
	supplied
)

// standing says how long a flow keeps its entry once it has nothing queued.
type standing uint8

const (
	vacant      standing = iota // the entry is not in use
	visitor                     // not at all, since MaxFlows others are remembered
	newcomer                    // briefly, since it is in its first round
	established                 // until a long silence
)

// whole is the fixed-point value for 100% of a share.
const whole = 255

// record is what is known of a flow. With its occupancy and its part of the table, it takes 56 bytes.
type record struct {
	roundTrip float32 // in seconds, without the wait in this queue
	source    source
	standing  standing

	// use and lastUse are the flow's peak as a part of its share, in this interval and in the last.
	use, lastUse uint8

	last   stamp // the latest arrival
	began  stamp // this round
	widest stamp // gap between arrivals in this round
}

type flow = occupancy.Flow[record]

// arrive notes an arrival, and reports whether it ends a round.
func (r *record) arrive(now stamp) bool {
	r.widest, r.last = max(r.widest, now-r.last), now
	return now-r.began >= round
}

// beginRound starts a round at the latest arrival.
func (r *record) beginRound() {
	if r.last/interval != r.began/interval {
		r.use, r.lastUse = 0, r.use
	}
	r.began, r.widest = r.last, 0
}

// reach records how much of its share the flow needs for an arrival: step 2 of the paper.
func (r *record) reach(load, share float64) {
	if r.use < whole && load*whole > float64(r.use)*share {
		r.use = uint8(min(load*whole/share, whole-1)) + 1
	}
}

// peak returns MaxBuf as a part of the flow's share, from 0 to 1.
func (r *record) peak() float64 { return float64(max(r.use, r.lastUse)) / whole }

// estimate takes the round's widest gap as the silence between two bursts (section III), of which wait seconds
// were spent in this queue.
func (r *record) estimate(wait float64) {
	sample, old := max(r.widest.seconds()-wait, shortest), float64(r.roundTrip)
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
