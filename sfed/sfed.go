// Package sfed is Selective Fair Early Detection, the forerunner of FABA, from section 4.1 of Kamra, Saran,
// Sen and Shorey, "Fair adaptive bandwidth allocation: a rate control based active queue management
// discipline".
//
// Each active flow has a bucket of tokens. A packet takes a token, and the emptier its bucket, the more likely it is
// to be dropped. Departures hand the tokens back to the buckets in turn, so each flow is held to an equal share of
// one FIFO.
//
// Choose it to study or reproduce the paper; for use, package faba is fairer and cheaper. SFED is the one
// discipline whose Enqueue is O(N) in the active flows, since every new bucket shortens all the others.
//
// It departs from the paper where that would misbehave:
//
//   - The number of buckets is bounded by MaxFlows, since one-packet flows can leave many times more buckets than
//     packets. A full table evicts the bucket of a well-behaved flow, and keeps that of a flood.
//   - A bucket that has any tokens may go negative. Otherwise a bucket smaller than one packet would pass nothing, as
//     happens with more flows than Limit, or with a GSO packet in byte mode.
//   - A departure visits at most two buckets and leaves the rest spare. That bounds the work of a call, and
//     keeps the tokens of a deleted bucket from overflowing the other TCP flows' buckets all at once.
//   - With fewer than 4 packets queued nothing is dropped early, since the link would go idle.
//   - In byte mode, buckets are shortened while packets are so small that Limit would be reached first.
package sfed

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/algorithm/tokens"
	"github.com/qdisc/qdisc/internal/base/check"
	"github.com/qdisc/qdisc/internal/base/random"
	"github.com/qdisc/qdisc/internal/storage/buffer"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

// maxVisits caps the buckets that one departure refills.
const maxVisits = 2

// Config sets up a [Queue]. The zero value is the paper's parameters and 1,000 packets.
type Config struct {
	// Limit is the most packets held, up to qdisc.MaxLimit. The default is 1,000.
	Limit int

	// LimitBytes, if set, is also the most bytes held, up to 1 TiB, and flows then get equal bytes and not
	// equal packets.
	LimitBytes int

	// ECN marks an ECN-capable packet where it would be dropped early. An empty bucket still drops.
	ECN bool

	// Seed makes the decisions repeatable. 0 draws a random one.
	Seed uint64

	// MaxFlows is the most buckets kept, up to qdisc.MaxLimit. The default is 16 × Limit, capped at 4,096 but never
	// below Limit.
	MaxFlows int

	// TokenRatio, the paper's α, is the number of tokens divided by the size of the buffer, from 0.01 to 16. The
	// default is 1.
	TokenRatio float64

	// EarlyFill, the paper's λ1, is the fill of a bucket below which early drops begin, up to 1. The default
	// is 1/2.
	EarlyFill float64

	// SteepFill, the paper's λ2, is the fill at which the chance of a drop reaches MaxP, and below which it
	// rises steeply to 1. It is less than EarlyFill; the default is half of it.
	SteepFill float64

	// MaxP is the chance of a drop at SteepFill, up to 1. The default is 0.02.
	MaxP float64

	// Profile, if set, replaces EarlyFill, SteepFill and MaxP. It returns the chance of an early drop for a
	// bucket's fill, which is above 0 and at most 1. It must not call the queue.
	Profile func(fill float64) float64
}

// Queue is an SFED [qdisc.Discipline].
type Queue[T any] struct {
	pool *tokens.Pool
	buf  buffer.FIFO[T]
}

// This instantiation also lets the compiler inline the queue's helpers in the packages that use it.
var _ qdisc.Discipline[struct{}] = (*Queue[struct{}])(nil)

// New returns an empty queue, or an error that names the field of cfg that is out of range.
func New[T any](cfg Config) (*Queue[T], error) {
	c := check.For("sfed")
	limit := c.Limits(cfg.Limit, cfg.LimitBytes)
	maxFlows := tokens.MaxFlows(c, cfg.MaxFlows, limit)
	params := tokens.Params{
		TokenRatio: cfg.TokenRatio, EarlyFill: cfg.EarlyFill, SteepFill: cfg.SteepFill, MaxP: cfg.MaxP, Profile: cfg.Profile,
	}.Checked(c)
	if err := c.Err(); err != nil {
		return nil, err
	}
	q := &Queue[T]{}
	q.buf.Init(limit, cfg.LimitBytes)
	q.pool = tokens.NewPool(&q.buf.Ledger, params, maxFlows, cfg.ECN, nil, random.New(cfg.Seed))
	return q, nil
}

// Enqueue offers an item. If the verdict is not accepted, the caller still owns the item.
func (q *Queue[T]) Enqueue(item T, meta qdisc.Meta) qdisc.Verdict {
	switch {
	case !ledger.ValidSize(meta.Size):
		return q.buf.Refuse(meta.Size, qdisc.BadSize)
	case !q.buf.Fits(meta.Size):
		return q.buf.Refuse(meta.Size, qdisc.Full)
	}
	bucket, created := q.pool.Open(tokens.Flow{Key: meta.Flow, Weight: 1})
	if created {
		q.pool.TrimAll()
	}
	return q.buf.Apply(q.pool.Admit(bucket, meta), item, meta)
}

// Dequeue removes the oldest item for sending. It fails only if the queue is empty.
func (q *Queue[T]) Dequeue() (item T, meta qdisc.Meta, ok bool) {
	if item, meta, ok = q.buf.Pop(); ok {
		q.depart(meta.Size)
	}
	return item, meta, ok
}

// Drop removes the oldest item, which counts as evicted. It fails only if the queue is empty.
func (q *Queue[T]) Drop() (item T, meta qdisc.Meta, ok bool) {
	if item, meta, ok = q.buf.Shed(); ok {
		q.depart(meta.Size)
	}
	return item, meta, ok
}

// depart hands out the spare tokens in round-robin order, a packet's worth at a time.
func (q *Queue[T]) depart(size int) {
	token := q.pool.Release(size)
	for visits := 0; visits < maxVisits && q.pool.Spare() >= token && q.pool.Len() > 0; visits++ {
		q.pool.Give(q.pool.Next(), token)
	}
}

// OnEvict is part of [qdisc.Discipline]. SFED never evicts, so f is never called.
func (q *Queue[T]) OnEvict(f func(item T, meta qdisc.Meta, why qdisc.Verdict)) { q.buf.OnEvict(f) }

// Attach tells the queue which link it feeds: see [qdisc.Attacher]. A shaper calls it.
func (q *Queue[T]) Attach(f qdisc.Framing) (detach func(), err error) { return q.buf.Attach(f) }

// Len returns the number of items held.
func (q *Queue[T]) Len() int { return q.buf.Len() }

// Stats returns the queue's counters; Flows is the number of buckets. Any goroutine may call it at any time.
func (q *Queue[T]) Stats() qdisc.Stats { return q.buf.Stats() }
