// Package sfb is Stochastic Fair Blue, by Feng, Kandlur, Saha and Shin, as Linux's sch_sfb implements it.
//
// One FIFO holds the packets. Each flow is hashed to one of 16 bins on each of 8 levels, and each bin has a
// drop probability that rises while the bin is long and falls while it is empty. A flow gets the least
// probability among its bins, so it suffers for a flood only if floods share every one of them. A flow that
// reaches a probability of 1 has not responded to drops, and is held to a small rate: the penalty box.
//
// Choose it to contain a few floods among very many flows, with a few kilobytes of state. It does not
// equalize the flows that do respond, its thresholds need tuning to the link, and some tens of floods cover
// so many bins that innocent flows are mistaken for floods.
//
// # Departures from Linux
//
//   - ECN is off unless set, as in every discipline of this module.
//   - The default thresholds shrink to fit a limit below 50 packets, which one flood could otherwise fill.
//   - The penalty box keeps fractions of a packet. Linux drops them at each attempt, so that a flood faster
//     than the penalty rate gets nothing at all.
//   - New bins start from zero and learn from every flow while they warm up, so that their lengths are right
//     when they take over. Linux warms them with penalized flows only, and keeps the probabilities that they
//     had under an earlier hash.
//   - A rehash waits for a packet whose probability is above 0, so an uncongested queue never reads the clock.
package sfb

import (
	"math"
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/base/clock"
	"github.com/qdisc/qdisc/internal/base/random"
	"github.com/qdisc/qdisc/internal/storage/buffer"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

// Queue is a Stochastic Fair Blue [qdisc.Discipline].
type Queue[T any] struct {
	cfg    Config
	rule   blue
	random random.Source
	clock  clock.Steady

	current, next binSet
	warming       bool // whether next is in use
	rehashAt      time.Duration

	penaltyTokens float64 // in packets, as of penaltyTime
	penaltyTime   time.Duration

	buf buffer.FIFO[T]
}

// This instantiation also lets the compiler inline the queue's helpers in the packages that use it.
var _ qdisc.Discipline[struct{}] = (*Queue[struct{}])(nil)

// New returns an empty queue, or an error that names the field of cfg that is out of range.
func New[T any](cfg Config) (*Queue[T], error) {
	cfg, err := cfg.checked()
	if err != nil {
		return nil, err
	}
	q := &Queue[T]{
		cfg: cfg,
		rule: blue{
			long:      int64(cfg.MinThreshold),
			increment: int32(math.Round(cfg.Increment * certain)),
			decrement: int32(math.Round(cfg.Decrement * certain)),
		},
		random:        random.New(cfg.Seed),
		clock:         clock.New(cfg.Clock),
		rehashAt:      cfg.Rehash,
		penaltyTokens: float64(cfg.PenaltyBurst),
	}
	q.current.mixer = q.random.Mixer()
	q.buf.Init(cfg.Limit, cfg.LimitBytes)
	return q, nil
}

// Enqueue offers an item. If the verdict is not accepted, the caller still owns the item.
func (q *Queue[T]) Enqueue(item T, meta qdisc.Meta) qdisc.Verdict {
	if !ledger.ValidSize(meta.Size) {
		return q.buf.Refuse(meta.Size, qdisc.BadSize)
	}
	if !q.buf.Fits(meta.Size) {
		return q.buf.Refuse(meta.Size, qdisc.Full)
	}
	verdict := q.judge(meta)
	if verdict.Accepted() {
		q.current.add(meta.Flow, q.buf.Cost(meta.Size))
		if q.warming {
			q.next.add(meta.Flow, q.buf.Cost(meta.Size))
		}
	}
	return q.buf.Apply(verdict, item, meta)
}

func (q *Queue[T]) judge(meta qdisc.Meta) qdisc.Verdict {
	length, probability := q.current.arrive(meta.Flow, q.rule)
	if q.warming {
		q.next.arrive(meta.Flow, q.rule)
	}
	if probability > 0 {
		q.moveHashes(q.clock.Now())
	}
	switch {
	case length >= int64(q.cfg.MaxThreshold):
		return qdisc.OverShare
	case probability == 0:
		return qdisc.Queued
	case probability == certain:
		return q.penalize(q.clock.Last())
	}
	switch draw := int32(q.random.IntN(certain + 1)); {
	case draw >= probability:
		return qdisc.Queued
	case draw < 2*(probability-certain/2):
		// A flow that needs this many marks is ignoring them.
		return qdisc.Early
	default:
		return buffer.Signal(q.cfg.ECN, meta.TOS)
	}
}

// penalize passes a packet through the token bucket that all unresponsive flows share.
func (q *Queue[T]) penalize(now time.Duration) qdisc.Verdict {
	earned := (now - q.penaltyTime).Seconds() * float64(q.cfg.PenaltyRate)
	tokens := min(q.penaltyTokens+earned, float64(q.cfg.PenaltyBurst))
	if tokens < 1 {
		return qdisc.OverShare
	}
	q.penaltyTokens, q.penaltyTime = tokens-1, now
	return qdisc.Queued
}

// moveHashes starts to warm up new bins, and switches to them, when the time has come for each.
func (q *Queue[T]) moveHashes(now time.Duration) {
	if !q.warming && now >= q.rehashAt-q.cfg.Warmup {
		q.next, q.warming = binSet{mixer: q.random.Mixer(), uncounted: q.buf.Len()}, true
	}
	if now >= q.rehashAt {
		q.current, q.warming, q.rehashAt = q.next, false, now+q.cfg.Rehash
	}
}

// Dequeue removes the oldest item for sending. It fails only if the queue is empty.
func (q *Queue[T]) Dequeue() (item T, meta qdisc.Meta, ok bool) {
	if item, meta, ok = q.buf.Pop(); ok {
		q.depart(meta)
	}
	return item, meta, ok
}

// Drop removes the oldest item, which counts as evicted. It fails only if the queue is empty.
func (q *Queue[T]) Drop() (item T, meta qdisc.Meta, ok bool) {
	if item, meta, ok = q.buf.Shed(); ok {
		q.depart(meta)
	}
	return item, meta, ok
}

func (q *Queue[T]) depart(meta qdisc.Meta) {
	q.current.depart(meta.Flow, q.buf.Cost(meta.Size))
	if q.warming {
		q.next.depart(meta.Flow, q.buf.Cost(meta.Size))
	}
}

// OnEvict has no effect: SFB drops only arrivals.
func (q *Queue[T]) OnEvict(f func(item T, meta qdisc.Meta, why qdisc.Verdict)) { q.buf.OnEvict(f) }

// Attach tells the queue which link it feeds: see [qdisc.Attacher]. A shaper calls it.
func (q *Queue[T]) Attach(f qdisc.Framing) (detach func(), err error) { return q.buf.Attach(f) }

// Len returns the number of items held.
func (q *Queue[T]) Len() int { return q.buf.Len() }

// Stats returns the queue's counters. Any goroutine may call it at any time. Flows is 0: bins do not tell
// how many flows they hold.
func (q *Queue[T]) Stats() qdisc.Stats { return q.buf.Stats() }
