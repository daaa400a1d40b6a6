package ratectl

import (
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/base/fastfloat"
)

// Thresholds, as fractions of the buffer.
const (
	defaultTarget = 0.01 // the queue under overload, without a Target
	burstRoom     = 0.25 // what a burst may fill on a link that has lately been underused
	sharedRoom    = 0.5  // the rest is kept for classes within their assured rates
)

// burstTime is how long a queue may stay above its target, or non-empty, and still count as a burst.
// It covers a sender or a reader that works in batches, or whose timer is late.
const burstTime = 10 * time.Millisecond

// link follows how congested the link is, and how much of it each class may have beyond its assured rate.
type link struct {
	queue            *gauge
	interval, target float64 // in nanoseconds; target may be 0
	perInterval      float64

	rate                            float64
	window                          float64 // the bytes of one interval
	fillToLoad, bytesToLoad         float64
	now, lastBelowTarget, lastEmpty time.Duration

	// spare is the bytes that the link could have carried lately and was not given.
	spare float64

	// lead is the most bytes that any class has sent beyond its assured rate since the start, counting what one could
	// have sent while the link was idle. recent is the part of lead from about the last interval, and bounds how far
	// a class can lag behind it.
	lead   int64
	recent float64
}

func newLink(queue *gauge, cfg Config) link {
	l := link{
		queue: queue, interval: float64(cfg.Interval), perInterval: 1 / float64(cfg.Interval), target: float64(cfg.Target),
		fillToLoad: 1 / defaultTarget,
	}
	if cfg.Target > 0 {
		l.fillToLoad = 1 / burstRoom
	}
	// A new queue starts as if it had been idle.
	l.setRate(cfg.Rate)
	l.spare = l.window
	l.raise(l.window)
	return l
}

func (l *link) setRate(rate qdisc.Rate) {
	l.rate = perNanosecond(rate)
	l.window = l.rate * l.interval
	l.spare = fastfloat.Min(l.spare, l.window)
	if l.target > 0 {
		l.bytesToLoad = 1 / (l.rate * l.target)
	}
}

// load returns the queue as a multiple of its target. A queue of less than two packets is always below it.
func (l *link) load(fill float64) float64 {
	if l.queue.packets < 2 {
		return 0
	}
	return fastfloat.Max(fill*l.fillToLoad, float64(l.queue.wireBytes())*l.bytesToLoad)
}

// advance brings the link up to an arrival. The queue has only shrunk since the previous arrival, so this is its
// shortest length.
func (l *link) advance(now time.Duration, load float64) {
	if load < 1 {
		l.lastBelowTarget = now
		if l.queue.packets == 0 {
			l.lastEmpty = now
		}
	}
	if now == l.now {
		return
	}
	elapsed := float64(now - l.now)
	l.now = now
	l.recent *= fastfloat.Max(0, 1-elapsed*l.perInterval)
	// A standing queue shows that the link has nothing to spare, whatever Rate says.
	if now-l.lastBelowTarget < burstTime {
		l.spare += l.rate * fastfloat.Min(elapsed, 2*l.interval)
		if over := l.spare - l.window; over >= 1 {
			l.spare = l.window
			l.raise(over)
		}
	}
}

// take counts admitted bytes. A link that proves faster than its Rate runs up only a small debt.
func (l *link) take(cost float64) { l.spare = fastfloat.Max(l.spare-cost, -l.rate*float64(burstTime)) }

func (l *link) raise(bytes float64) {
	l.lead += int64(bytes)
	l.recent = fastfloat.Min(l.recent+bytes, l.window)
}

// hasRoom reports whether even the greediest class may send.
func (l *link) hasRoom(fill, load float64) bool { return load < 1 || l.spare > 0 && fill < burstRoom }

// busy reports whether the queue has been non-empty for longer than a burst lasts.
func (l *link) busy() bool { return l.now-l.lastEmpty > burstTime }

// hasStandingQueue reports whether the queue has been above its target for longer than a burst lasts.
func (l *link) hasStandingQueue() bool { return l.now-l.lastBelowTarget > burstTime }
