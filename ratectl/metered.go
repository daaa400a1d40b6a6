package ratectl

import (
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/base/fastfloat"
	"github.com/qdisc/qdisc/internal/base/random"
)

const (
	// The classes that send the most, whose lag is under leadersLag of its maximum, have too little room left for a
	// warning to work. They get early signals at random, as in RED. The probability runs from 0, with the queue at
	// half its target, to leadersChance at the target.
	leadersLag    = 1.0 / 8
	leadersChance = 0.02

	// surcharge is the extra charge on the assured traffic of a class that keeps exceeding its assured rate while
	// there is a standing queue. If the whole link is assured, nothing else would drain the backlog that a burst has
	// left.
	surcharge = 1.02
)

// metered is the default control law.
type metered struct {
	link    link
	random  random.Source
	classes []account
}

// account is the state of one class.
type account struct {
	assured      meter
	ceiling      ceiling
	expedited    bool
	updated      time.Duration
	exceedsUntil time.Duration // an interval after its latest packet beyond the assured rate
	excess       int64         // the bytes that it has had beyond that rate, on the scale of link.lead

	nearShare, nearCeiling warning
}

func newMetered(queue *gauge, cfg Config) *metered {
	return &metered{link: newLink(queue, cfg), random: random.New(cfg.Seed), classes: make([]account, len(cfg.Classes))}
}

func (m *metered) setRate(rate qdisc.Rate) { m.link.setRate(rate) }

func (m *metered) setClass(class int, level Class) {
	c := &m.classes[class]
	c.expedited = level.Expedited
	// The ceiling's bucket is twice as deep, so that a class has room for early signals even where Max equals Min.
	c.assured.set(level.Min, m.link.interval/2)
	if c.ceiling.rate == 0 {
		c.ceiling = ceiling{} // judge adds to an unused ceiling too, to save a branch, so clear it.
	}
	c.ceiling.set(level.Max, m.link.interval)
}

func (m *metered) judge(now time.Duration, class uint32, size int, signal qdisc.Verdict) qdisc.Verdict {
	l, c, cost := &m.link, &m.classes[class], float64(m.link.queue.WireCost(size))
	fill := l.queue.fill()
	load := l.load(fill)
	l.advance(now, load)
	if now != c.updated {
		elapsed := float64(now - c.updated)
		c.updated = now
		if c.assured.leak(elapsed); c.ceiling.rate > 0 {
			c.ceiling.pass(elapsed, elapsed*l.perInterval)
		}
	}

	verdict := qdisc.Queued
	switch {
	case !l.queue.fits(size):
		return qdisc.Full
	case c.expedited:
	case !c.assured.full() && (fill < sharedRoom || m.fitsReserve(c, cost)):
		if now < c.exceedsUntil && l.hasStandingQueue() {
			c.assured.level += cost * surcharge
		} else {
			c.assured.level += cost
		}
	default:
		c.exceedsUntil = now + time.Duration(l.interval)
		if verdict = m.judgeExcess(c, cost, fill, load, signal); !verdict.Accepted() {
			return verdict
		}
	}
	c.ceiling.add(cost)
	l.take(cost)
	return verdict
}

// fitsReserve reports whether a class's burst above its assured rate fits in its part of the reserved buffer,
// assuming packets of this size. While that holds for all classes, the buffer cannot overflow.
func (m *metered) fitsReserve(c *account, cost float64) bool {
	ahead := c.assured.level
	return ahead <= cost || m.link.queue.part(ahead/cost, ahead) < (1-sharedRoom)*c.assured.rate/m.link.rate
}

// judgeExcess decides on a packet beyond its class's assured rate.
func (m *metered) judgeExcess(c *account, cost, fill, load float64, signal qdisc.Verdict) qdisc.Verdict {
	l := &m.link
	if c.ceiling.rate > 0 && c.ceiling.full() {
		return qdisc.OverShare
	}
	maxLag := l.recent + slack
	lag := min(l.lead-c.excess, int64(maxLag))
	if !l.hasRoom(fill, load) && !mayJoin(float64(lag), maxLag, fill, load) {
		return qdisc.OverShare
	}

	verdict := qdisc.Queued
	if m.warns(c, float64(lag)/maxLag, load) {
		if verdict = signal; !verdict.Accepted() {
			return verdict
		}
	}

	if lag < 0 {
		l.raise(float64(-lag))
		lag = 0
	}
	c.excess = l.lead - lag + int64(cost)
	return verdict
}

// mayJoin reports whether a class may add to a queue that is past its target. The further it lags behind the class
// that has sent the most, the longer the queue that it may join, up to the whole shared part of the buffer.
func mayJoin(lag, maxLag, fill, load float64) bool {
	target := fill / load
	return lag*(sharedRoom-target) > maxLag*(fill-target)
}

// warns reports whether a packet that could be admitted should carry an early signal. The lag is a fraction of
// its maximum.
func (m *metered) warns(c *account, lag, load float64) bool {
	if c.ceiling.rate > 0 && c.nearCeiling.due(c.ceiling.room()) {
		return true
	}
	due := c.nearShare.due(lag)
	if load <= 0.5 || !m.link.busy() {
		return false
	}
	if due || lag >= leadersLag {
		return due
	}
	nearness := fastfloat.Min(1, 1-lag/leadersLag) * fastfloat.Min(1, 2*load-1)
	return m.random.Chance(leadersChance * nearness * nearness)
}
