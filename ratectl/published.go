package ratectl

import (
	"math"
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/base/random"
)

// The constants of the paper's section 4.
const (
	boundStep     = 1.0 / 8     // w
	increase      = 1.0 / 128   // C
	decrease      = 1.0 / 2     // D
	shortQueue    = 1500        // q_min_th, in bytes
	longQueue     = 1.0 / 4     // q_max_th, as a fraction of the buffer
	drainingSlope = -1.0 / 1024 // d_min, as a fraction of the link's rate
)

// excessSmoothing is the weight of a period in B_avg, which the paper leaves open.
const excessSmoothing = 1.0 / 32

// published is the control law of the paper's section 3.
//
// The paper updates every class on a timer. Here the first arrival after a period's end updates the classes that
// sent in it, and a silent class makes up for the periods that it missed when it next sends.
type published struct {
	queue    *gauge
	random   random.Source
	interval time.Duration
	rate     float64 // of the link

	classes []admission
	senders []uint32 // the classes that have sent in this period

	period     int64         // the number of the current one
	ends       time.Duration // when it does
	lastQueue  int64         // Q at its start
	meanExcess float64       // B_avg
}

// admission is the state of one class, which the paper calls a flow.
type admission struct {
	min, max  float64 // f_min and f_max
	expedited bool

	transmit float64 // T, the chance that a packet is admitted
	period   int64   // the one for which transmit holds
	offered  float64 // bytes in that period
}

func newPublished(queue *gauge, cfg Config) *published {
	p := &published{
		queue: queue, random: random.New(cfg.Seed), interval: cfg.Interval, ends: cfg.Interval, meanExcess: 1,
		classes: make([]admission, len(cfg.Classes)), senders: make([]uint32, 0, len(cfg.Classes)),
	}
	for i := range p.classes {
		p.classes[i].transmit = 1
	}
	return p
}

func (p *published) setRate(rate qdisc.Rate) { p.rate = perNanosecond(rate) }

func (p *published) setClass(class int, level Class) {
	c := &p.classes[class]
	c.min, c.max, c.expedited = perNanosecond(level.Min), perNanosecond(level.Max), level.Expedited
}

func (p *published) judge(now time.Duration, class uint32, size int, _ qdisc.Verdict) qdisc.Verdict {
	if now >= p.ends {
		p.update(now)
	}
	if c := &p.classes[class]; !c.expedited {
		if c.offered == 0 {
			// In each silent period f was 0, which is never above f_min.
			c.transmit = min(1, c.transmit+boundStep*float64(p.period-c.period))
			p.senders = append(p.senders, class)
		}
		c.offered += float64(p.queue.WireCost(size))
		if !p.random.Chance(c.transmit) {
			return qdisc.OverShare
		}
	}
	if !p.queue.fits(size) {
		return qdisc.Full
	}
	return qdisc.Queued
}

// update ends the current period, and any that have passed since without an arrival.
func (p *published) update(now time.Duration) {
	passed := int64(now/p.interval) - p.period
	slope := float64(p.queue.wireBytes()-p.lastQueue) / (float64(passed) * float64(p.interval) * p.rate)
	excess := hasExcess(p.queue.wireBytes(), p.queue.fill(), slope)

	p.average(excess, 1)
	for _, class := range p.senders {
		c := &p.classes[class]
		c.transmit = c.next(c.offered/float64(p.interval), p.rate, excess, p.meanExcess)
		c.period, c.offered = p.period+1, 0
	}
	p.average(excess, passed-1)

	p.period += passed
	p.senders, p.ends, p.lastQueue = p.senders[:0], time.Duration(p.period+1)*p.interval, p.queue.wireBytes()
}

// hasExcess is the signal B, from Q in bytes and as a fraction of the buffer, and from dQ/dt.
func hasExcess(bytes int64, fill, slope float64) bool {
	return bytes < shortQueue || fill <= longQueue && slope < drainingSlope
}

// average adds a number of periods with the same signal to B_avg.
func (p *published) average(excess bool, periods int64) {
	signal := 0.0
	if excess {
		signal = 1
	}
	p.meanExcess = signal + (p.meanExcess-signal)*math.Pow(1-excessSmoothing, float64(periods))
}

// next returns T(t+dt), for the offered rate O.
func (c *admission) next(offered, link float64, excess bool, meanExcess float64) float64 {
	switch served := c.transmit * offered; {
	case served <= c.min:
		return min(1, c.transmit+boundStep)
	case c.max > 0 && served > c.max:
		return c.transmit * (1 - boundStep)
	case excess:
		return min(1, c.transmit+increase*meanExcess)
	default:
		return c.transmit * max(0, 1-decrease*offered/link) // An offer can be more than twice the link.
	}
}
