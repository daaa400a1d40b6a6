// Package red is Random Early Detection: as the average queue grows, it drops or marks a growing part of the
// arrivals, so that senders slow down before the buffer is full.
//
// Choose it when senders can be trusted to respond, for shorter queues than package fifo keeps at almost the
// same cost; or, as [WRED] or [RIO], to honor DiffServ drop precedences. It does not tell flows apart, so a
// flood takes the link as it would from a FIFO.
//
// The sources are "Random Early Detection Gateways for Congestion Avoidance" by Floyd and Jacobson, and
// "Adaptive RED: An Algorithm for Increasing the Robustness of RED's Active Queue Management" by Floyd,
// Gummadi and Shenker, as ns-2 and Linux implement them. The departures:
//
//   - The average decays over an idle time by the packets that could have been sent in it. The link's rate is not
//     configured, but measured from the pace of Dequeue while there is a backlog. One stall of the reader does not
//     count as a slower link.
//   - An average under a sixteenth of the lowest threshold does not decay while the link is idle, so an
//     uncongested queue never reads the clock.
//   - As in ns-2, nothing is dropped early from a queue of fewer than two packets, since the link would idle.
//   - Adaptive has no timer. It reads the clock on every 32nd arrival, and makes up for the decreases that
//     it missed. It does not choose the thresholds or Smoothing.
//   - RIO, from "Explicit Allocation of Best-Effort Packet Delivery Service" by Clark and Fang, has RFC 2597's
//     three precedences in place of two. Every arrival updates all of its averages, so that none goes stale
//     while its precedence is silent.
package red

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/algorithm/early"
	"github.com/qdisc/qdisc/internal/base/check"
	"github.com/qdisc/qdisc/internal/base/random"
	"github.com/qdisc/qdisc/internal/storage/buffer"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

// Queue is a RED [qdisc.Discipline].
type Queue[T any] struct {
	mode    Mode
	average early.Average            // of the whole queue
	curves  [precedences]early.Curve // only the first, unless the mode is WRED or RIO
	idle    early.IdleTimer
	rand    random.Source
	tuner   tuner // for Adaptive
	inner   inner // for RIO
	buf     buffer.FIFO[T]
}

// This instantiation also lets the compiler inline the queue's helpers in the packages that use it.
var _ qdisc.Discipline[struct{}] = (*Queue[struct{}])(nil)

// New returns an empty queue, or an error that names the field of cfg that is out of range.
func New[T any](cfg Config) (*Queue[T], error) {
	c := check.For("red")
	limit := c.Limits(cfg.Limit, cfg.LimitBytes)
	profiles := cfg.profiles(c, early.Capacity(limit, cfg.LimitBytes))
	average := early.NewAverage(early.Smoothing(c, cfg.Smoothing))
	if err := c.Err(); err != nil {
		return nil, err
	}
	q := &Queue[T]{mode: cfg.Mode, average: average, rand: random.New(cfg.Seed)}
	q.inner.averages = [...]early.Average{average, average}
	lowest := profiles[0].Min
	for i, p := range profiles {
		q.curves[i] = early.NewCurve(p, cfg.Gentle || cfg.Mode == Adaptive, cfg.ECN)
		lowest = min(lowest, p.Min)
	}
	q.idle = early.NewIdleTimer(cfg.Clock, lowest)
	q.buf.Init(limit, cfg.LimitBytes)
	return q, nil
}

// Enqueue offers an item. If the verdict is not accepted, the caller still owns the item.
func (q *Queue[T]) Enqueue(item T, meta qdisc.Meta) qdisc.Verdict {
	if !ledger.ValidSize(meta.Size) {
		return q.buf.Refuse(meta.Size, qdisc.BadSize)
	}
	woke := q.buf.Len() == 0 && q.idle.Timed()
	if woke {
		q.decay(q.idle.Wake())
	}
	average, curve := q.average.Sample(q.buf.Backlog()), &q.curves[low]
	switch q.mode {
	case Classic:
	case Adaptive:
		if woke || q.tuner.due() {
			q.tune(woke)
		}
	case WRED:
		curve = &q.curves[precedenceOf(meta.TOS)]
	case RIO:
		p := precedenceOf(meta.TOS)
		average, curve = q.inner.sample(p, average), &q.curves[p]
	}

	verdict := qdisc.Queued
	if !q.buf.Fits(meta.Size) {
		verdict = qdisc.Full
	} else if !curve.Calm(average, q.buf.Len()) {
		verdict = curve.Judge(&q.rand, average, meta.TOS)
	}
	if q.mode == RIO && verdict.Accepted() {
		q.inner.add(meta.TOS, q.amount(meta))
	}
	if verdict == qdisc.Queued {
		return q.buf.Push(item, meta)
	}
	return q.buf.Apply(verdict, item, meta)
}

// decay ages every average by an idle time, given in packet times.
func (q *Queue[T]) decay(packets float64) {
	q.average.Decay(packets)
	if q.mode == RIO {
		q.inner.decay(packets)
	}
}

func (q *Queue[T]) tune(clockWasRead bool) {
	if !clockWasRead {
		q.idle.Clock.Now()
	}
	q.tuner.step(q.idle.Clock.Last(), q.average.Value(), &q.curves[low].Profile)
}

// amount returns what a packet adds to the backlog, in the unit of the thresholds.
func (q *Queue[T]) amount(meta qdisc.Meta) int64 {
	if q.buf.ByteMode() {
		return int64(q.buf.Framing().WireSize(meta.Size))
	}
	return 1
}

// Dequeue removes the oldest item for sending. It fails only if the queue is empty.
func (q *Queue[T]) Dequeue() (item T, meta qdisc.Meta, ok bool) {
	if q.buf.Len() > 0 {
		q.idle.Depart(q.buf.Len()-1, q.average.Value())
		if q.mode == RIO {
			front := q.buf.Front()
			q.inner.add(front.TOS, -q.amount(front))
		}
	}
	return q.buf.Pop()
}

// Drop removes the oldest item, which counts as evicted. It fails only if the queue is empty.
func (q *Queue[T]) Drop() (item T, meta qdisc.Meta, ok bool) {
	if item, meta, ok = q.buf.Shed(); ok {
		q.idle.Evict(q.buf.Len(), q.average.Value())
		if q.mode == RIO {
			q.inner.add(meta.TOS, -q.amount(meta))
		}
	}
	return item, meta, ok
}

// OnEvict has no effect: RED drops only arrivals.
func (q *Queue[T]) OnEvict(func(item T, meta qdisc.Meta, why qdisc.Verdict)) {}

// Attach tells the queue which link it feeds: see [qdisc.Attacher]. A shaper calls it.
func (q *Queue[T]) Attach(f qdisc.Framing) (detach func(), err error) { return q.buf.Attach(f) }

// Len returns the number of items held.
func (q *Queue[T]) Len() int { return q.buf.Len() }

// Stats returns the queue's counters. Any goroutine may call it at any time.
func (q *Queue[T]) Stats() qdisc.Stats { return q.buf.Stats() }
