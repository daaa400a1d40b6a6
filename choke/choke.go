// Package choke is CHOKe: RED that also compares each arrival with a queued packet drawn at random, and drops
// both if they belong to one flow. The more of the queue a flow holds, the more it loses.
//
// Choose it to restrain a flood without any per-flow state. It does not give equal shares: a flood can keep several
// times its share, though it never holds much over half of a queue that stays above MinThreshold. More Candidates
// restrain a flood further, and are needed against several floods. For shares, see package faba.
//
// The source is "CHOKe, A Stateless Active Queue Management Scheme for Approximating Fair Bandwidth
// Allocation" by Pan, Prabhakar and Psounis, as Linux implements it. The departures:
//
//   - The average and the early drops are those of package red, with its departures.
//   - A dropped packet leaves no hole, so the queue holds a full Limit and every draw is fair.
//   - In byte mode, the number of draws is scaled by the arrival's size over the mean size in the queue, up to
//     four times. A flow's chance of a match then follows its share of the bytes, not of the packets.
package choke

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/choke/internal/randomfifo"
	"github.com/qdisc/qdisc/internal/algorithm/early"
	"github.com/qdisc/qdisc/internal/base/check"
	"github.com/qdisc/qdisc/internal/base/random"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

const (
	maxCandidates = 64
	maxSizeFactor = 4
)

// Config sets up a [Queue]. The zero value is CHOKe with one candidate over 1,000 packets.
type Config struct {
	// Limit is the most packets held, up to qdisc.MaxLimit. The default is 1,000.
	Limit int

	// LimitBytes, if set, is also the most bytes held, up to 1 TiB. The average and the thresholds are then in
	// bytes, so Limit should leave room for that many in small packets.
	LimitBytes int

	// ECN marks an ECN-capable packet that RED would drop between the thresholds. A match is dropped regardless.
	ECN bool

	// Seed makes the decisions repeatable; 0 draws a random one.
	Seed uint64

	// Clock measures idle periods; nil is the system's clock. A busy queue reads it once in 256 packets.
	Clock qdisc.Clock

	// MinThreshold is the average queue at which comparisons and early drops begin, and MaxThreshold that from which
	// every arrival is dropped. Neither may exceed the buffer. The defaults are a quarter and a half of the buffer.
	// If only one is set, the other follows so that MaxThreshold is twice MinThreshold.
	MinThreshold, MaxThreshold int

	// MaxP is the probability of an early drop just under MaxThreshold, up to 1. The default is 0.02.
	MaxP float64

	// Smoothing is the weight of each arrival's reading in the average, from 1e-9 to 1. The default is 0.002.
	Smoothing float64

	// Candidates is how many packets are drawn for each arrival, up to 64; all that match are dropped. The
	// default is 1.
	Candidates int
}

// Queue is a CHOKe [qdisc.Discipline].
type Queue[T any] struct {
	candidates int
	average    early.Average
	curve      early.Curve
	idle       early.IdleTimer
	rand       random.Source
	buf        randomfifo.FIFO[T]
}

// This instantiation also lets the compiler inline the queue's helpers in the packages that use it.
var _ qdisc.Discipline[struct{}] = (*Queue[struct{}])(nil)

// New returns an empty queue, or an error that names the field of cfg that is out of range.
func New[T any](cfg Config) (*Queue[T], error) {
	c := check.For("choke")
	limit := c.Limits(cfg.Limit, cfg.LimitBytes)
	capacity := early.Capacity(limit, cfg.LimitBytes)
	profile := early.Default(capacity).With(c, "", capacity, cfg.MinThreshold, cfg.MaxThreshold, cfg.MaxP)
	q := &Queue[T]{
		candidates: check.Field(c, "Candidates", cfg.Candidates, 1, 1, maxCandidates),
		average:    early.NewAverage(early.Smoothing(c, cfg.Smoothing)),
		curve:      early.NewCurve(profile, false, cfg.ECN),
		idle:       early.NewIdleTimer(cfg.Clock, profile.Min),
		rand:       random.New(cfg.Seed),
	}
	if err := c.Err(); err != nil {
		return nil, err
	}
	q.buf.Init(limit, cfg.LimitBytes)
	return q, nil
}

// Enqueue offers an item. If the verdict is not accepted, the caller still owns the item. An arrival that matches is
// refused, and the queued items that it matched are evicted, all with the verdict OverShare.
func (q *Queue[T]) Enqueue(item T, meta qdisc.Meta) qdisc.Verdict {
	if !ledger.ValidSize(meta.Size) {
		return q.buf.Refuse(meta.Size, qdisc.BadSize)
	}
	if q.buf.Len() == 0 && q.idle.Timed() {
		q.average.Decay(q.idle.Wake())
	}
	average := q.average.Sample(q.buf.Backlog())
	calm := q.curve.Calm(average, q.buf.Len())
	verdict := qdisc.Queued
	switch {
	case !calm && q.evictMatches(meta):
		verdict = qdisc.OverShare
		q.idle.Evict(q.buf.Len(), average)
	case !q.buf.Fits(meta.Size):
		verdict = qdisc.Full
	case !calm:
		verdict = q.curve.Judge(&q.rand, average, meta.TOS)
	}
	return q.buf.Apply(verdict, item, meta)
}

// evictMatches draws the candidates, evicts those of the arrival's flow, and reports whether there were any.
func (q *Queue[T]) evictMatches(arrival qdisc.Meta) (matched bool) {
	draws := q.candidates
	if q.buf.ByteMode() {
		draws = q.drawsFor(arrival.Size)
	}
	for range min(draws, q.buf.Len()) {
		if ticket, flow := q.buf.Draw(&q.rand); flow == arrival.Flow {
			q.buf.DiscardDrawn(ticket, qdisc.OverShare)
			matched = true
		}
	}
	return matched
}

// drawsFor scales the candidates by an arrival's size over the mean, and rounds up or down at random.
func (q *Queue[T]) drawsFor(size int) int {
	packets := int64(q.buf.Len())
	factor := float64(q.buf.Cost(size)*packets) / float64(q.buf.Load())
	return int(float64(min(factor, maxSizeFactor)*float64(q.candidates)) + q.rand.Float64())
}

// Dequeue removes the oldest item for sending. It fails only if the queue is empty.
func (q *Queue[T]) Dequeue() (item T, meta qdisc.Meta, ok bool) {
	if q.buf.Len() > 0 {
		q.idle.Depart(q.buf.Len()-1, q.average.Value())
	}
	return q.buf.Pop()
}

// Drop removes the oldest item, which counts as evicted. It fails only if the queue is empty.
func (q *Queue[T]) Drop() (item T, meta qdisc.Meta, ok bool) {
	if item, meta, ok = q.buf.Shed(); ok {
		q.idle.Evict(q.buf.Len(), q.average.Value())
	}
	return item, meta, ok
}

// OnEvict sets the function that receives the queued items that an arrival matches.
func (q *Queue[T]) OnEvict(f func(item T, meta qdisc.Meta, why qdisc.Verdict)) { q.buf.OnEvict(f) }

// Attach tells the queue which link it feeds: see [qdisc.Attacher]. A shaper calls it.
func (q *Queue[T]) Attach(f qdisc.Framing) (detach func(), err error) { return q.buf.Attach(f) }

// Len returns the number of items held.
func (q *Queue[T]) Len() int { return q.buf.Len() }

// Stats returns the queue's counters. Any goroutine may call it at any time.
func (q *Queue[T]) Stats() qdisc.Stats { return q.buf.Stats() }
