package conformance

import (
	"math/rand/v2"
	"time"

	"github.com/qdisc/qdisc"
)

// Source sends packets at a constant rate, whatever becomes of them.
type Source struct {
	Rate qdisc.Rate
	Meta qdisc.Meta

	// Churn makes every packet a new flow, numbered upwards from Meta.Flow.
	Churn bool

	// Lifetime, if set, is the number of packets in each of Churn's flows.
	Lifetime uint64

	// Flows, if set, spreads the packets at random over that many flows, numbered upwards from Meta.Flow.
	Flows int
}

// Outcome is what became of a Source's packets.
type Outcome struct {
	Offered, Delivered, Dropped, Marked qdisc.Count

	// Goodput is the rate at which packets were delivered.
	Goodput qdisc.Rate

	// MaxWait is the longest that a delivered packet was held. It is right only for a source of one flow.
	MaxWait time.Duration
}

// Loss returns the fraction of the offered packets that was dropped.
func (o Outcome) Loss() float64 { return float64(o.Dropped.Packets) / float64(o.Offered.Packets) }

// Link is a bottleneck on fake time, for tests with senders that do not react. Give Clock to the discipline.
type Link struct {
	Rate qdisc.Rate

	// Framing is what the link adds to a packet. Attach it to the discipline too.
	Framing qdisc.Framing

	now      time.Duration
	arrivals [][]time.Duration // of each source's packets that are held
}

// Clock returns the link's time.
func (l *Link) Clock() time.Duration { return l.now }

// leave returns how long a source's oldest packet has been held.
func (l *Link) leave(source int) (wait time.Duration) {
	if source < len(l.arrivals) && len(l.arrivals[source]) > 0 {
		wait, l.arrivals[source] = l.now-l.arrivals[source][0], l.arrivals[source][1:]
	}
	return wait
}

// Carry sends the sources through q for a while, and returns each one's outcome. The gaps between a source's
// packets vary by half either way, to avoid lockstep. Call it once to warm up and again to measure.
func (l *Link) Carry(q qdisc.Discipline[int], d time.Duration, sources ...Source) []Outcome {
	out := make([]Outcome, len(sources))
	count := func(source int, size int, field func(*Outcome) *qdisc.Count) {
		if source < len(out) { // or else it is left from a call with more sources
			c := field(&out[source])
			*c = c.Add(one(size))
		}
	}
	dropped := func(source int, meta qdisc.Meta, _ qdisc.Verdict) {
		count(source, meta.Size, func(o *Outcome) *qdisc.Count { return &o.Dropped })
	}
	q.OnEvict(func(source int, meta qdisc.Meta, why qdisc.Verdict) {
		l.leave(source)
		dropped(source, meta, why)
	})
	l.arrivals = append(l.arrivals, make([][]time.Duration, max(len(sources)-len(l.arrivals), 0))...)
	r := rand.New(rand.NewPCG(1, uint64(l.now)))
	gap := func(s Source) time.Duration {
		return time.Duration(float64(airtime(s.Meta.Size, s.Rate)) * (0.5 + r.Float64()))
	}
	due, began := make([]time.Duration, len(sources)), make([]time.Duration, len(sources))
	for i, s := range sources {
		due[i] = l.now + gap(s)
	}
	for end, free := l.now+d, l.now; l.now < end; {
		next := 0
		for i := range due {
			if due[i] < due[next] {
				next = i
			}
		}
		if ready := max(free, l.now+retryAfter(q)); q.Len() > 0 && ready <= due[next] {
			l.now = ready
			if source, meta, ok := q.Dequeue(); ok {
				free = l.now + airtime(l.Framing.WireSize(meta.Size), l.Rate)
				if wait := l.leave(source); source < len(out) {
					out[source].MaxWait = max(out[source].MaxWait, wait)
				}
				count(source, meta.Size, func(o *Outcome) *qdisc.Count { return &o.Delivered })
				if meta.TOS.ECN() == qdisc.CE {
					count(source, meta.Size, func(o *Outcome) *qdisc.Count { return &o.Marked })
				}
			}
			continue
		}
		s := sources[next]
		l.now, due[next] = due[next], due[next]+gap(s)
		if s.Churn {
			if out[next].Offered.Packets%max(s.Lifetime, 1) == 0 {
				began[next] = l.now
			}
			s.Meta.Flow += uint64(began[next])
		}
		if s.Flows > 0 {
			s.Meta.Flow += uint64(r.IntN(s.Flows))
		}
		count(next, s.Meta.Size, func(o *Outcome) *qdisc.Count { return &o.Offered })
		if verdict := q.Enqueue(next, s.Meta); !verdict.Accepted() {
			dropped(next, s.Meta, verdict)
		} else {
			l.arrivals[next] = append(l.arrivals[next], l.now)
		}
	}
	for i := range out {
		out[i].Goodput = qdisc.Rate(float64(out[i].Delivered.Bytes*8) / d.Seconds())
	}
	return out
}

func retryAfter(q qdisc.Discipline[int]) time.Duration {
	if t, ok := q.(qdisc.Throttler); ok {
		return t.RetryAfter()
	}
	return 0
}

// airtime is how long a packet takes at a rate. An empty one takes as long as 20 bytes do.
func airtime(size int, rate qdisc.Rate) time.Duration {
	return time.Duration(float64(max(size, 20)) * 8e9 / float64(rate))
}
