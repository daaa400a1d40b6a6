// Package fred is Flow Random Early Drop: RED that counts what each flow has queued. It spares the flows that hold
// little, and caps those that hold much. Each time that a flow hits the cap is a strike, and a flow with several
// strikes may hold only the average.
//
// Choose it to protect light flows from floods while keeping RED's thresholds. It needs room for a few packets
// of every flow under MaxThreshold, and it forgets a flood whose packets have all left; package faba shares
// more evenly.
//
// The source is "Dynamics of Random Early Detection" by Lin and Morris, as the J-Sim simulator implements it,
// without the paper's optional mode for many flows. The departures:
//
//   - The average and the early drops are those of package red, with its departures.
//   - The cap is never under MinPackets, so that a small buffer does not give a flow a strike for a pair of packets.
//   - With ECN, a flow without strikes may pass the cap by MinPackets, which are marked. A lone TCP flow would
//     otherwise be slowed only by drops, since the cap keeps the average under MinThreshold.
//   - In byte mode the cap and the average share are in bytes, while the rules' floors of one, two and MinPackets
//     packets stay in packets. When the queue nears Limit, each flow's number of packets is capped too.
package fred

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/algorithm/early"
	"github.com/qdisc/qdisc/internal/base/check"
	"github.com/qdisc/qdisc/internal/base/random"
	"github.com/qdisc/qdisc/internal/storage/buffer"
	"github.com/qdisc/qdisc/internal/storage/ledger"
	"github.com/qdisc/qdisc/internal/storage/occupancy"
)

// largeBuffer is the Limit from which MinPackets defaults to 4.
const largeBuffer = 256

// Config sets up a [Queue]. The zero value is FRED over 1,000 packets.
type Config struct {
	// Limit is the most packets held, up to qdisc.MaxLimit. The default is 1,000.
	Limit int

	// LimitBytes, if set, is also the most bytes held, up to 1 TiB. The average, the thresholds and the flows'
	// shares are then in bytes.
	LimitBytes int

	// ECN marks an ECN-capable packet that would be dropped between the thresholds, or just past its flow's cap.
	ECN bool

	// Seed makes the decisions repeatable; 0 draws a random one.
	Seed uint64

	// Clock measures idle periods; nil is the system's clock. A busy queue reads it once in 256 packets.
	Clock qdisc.Clock

	// MinThreshold is the average queue at which early drops begin, and the cap on what one flow holds. MaxThreshold
	// is the average from which every arrival is dropped. Neither may exceed the buffer. The defaults are a quarter
	// and a half of the buffer. If only one is set, the other follows so that MaxThreshold is twice MinThreshold.
	MinThreshold, MaxThreshold int

	// MaxP is the probability of an early drop just under MaxThreshold, up to 1. The default is 0.02.
	MaxP float64

	// Smoothing is the weight of each reading in the average, from 1e-9 to 1. The default is 0.002.
	Smoothing float64

	// MinPackets is what a flow may hold without facing early drops (minq), up to qdisc.MaxLimit. The default
	// is 2, or 4 if Limit is 256 or more.
	MinPackets int
}

// Queue is a FRED [qdisc.Discipline].
type Queue[T any] struct {
	ecn        bool
	minPackets int32
	average    early.Average
	curve      early.Curve
	idle       early.IdleTimer
	rand       random.Source
	buf        occupancy.FIFO[T, record]
}

// record is a flow's penalty state, which lasts until its last packet leaves.
type record struct {
	strikes uint8 // drops at the cap, counted up to 2
}

type flow = occupancy.Flow[record]

// This instantiation also lets the compiler inline the queue's helpers in the packages that use it.
var _ qdisc.Discipline[struct{}] = (*Queue[struct{}])(nil)

// New returns an empty queue, or an error that names the field of cfg that is out of range.
func New[T any](cfg Config) (*Queue[T], error) {
	c := check.For("fred")
	limit := c.Limits(cfg.Limit, cfg.LimitBytes)
	capacity := early.Capacity(limit, cfg.LimitBytes)
	profile := early.Default(capacity).With(c, "", capacity, cfg.MinThreshold, cfg.MaxThreshold, cfg.MaxP)
	minPackets := 2
	if limit >= largeBuffer {
		minPackets = 4
	}
	q := &Queue[T]{
		ecn:        cfg.ECN,
		minPackets: int32(check.Field(c, "MinPackets", cfg.MinPackets, minPackets, 1, qdisc.MaxLimit)),
		average:    early.NewAverage(early.Smoothing(c, cfg.Smoothing)),
		curve:      early.NewCurve(profile, false, cfg.ECN),
		idle:       early.NewIdleTimer(cfg.Clock, profile.Min),
		rand:       random.New(cfg.Seed),
	}
	if err := c.Err(); err != nil {
		return nil, err
	}
	q.buf.Init(limit, cfg.LimitBytes, q.rand.Mixer())
	return q, nil
}

// Enqueue offers an item. If the verdict is not accepted, the caller still owns the item. An item past its flow's cap
// is refused as OverShare.
func (q *Queue[T]) Enqueue(item T, meta qdisc.Meta) qdisc.Verdict {
	if !ledger.ValidSize(meta.Size) {
		return q.buf.Refuse(meta.Size, qdisc.BadSize)
	}
	if q.buf.Len() == 0 && q.idle.Timed() {
		q.average.Decay(q.idle.Wake())
	}
	id := q.buf.Flows.Find(meta.Flow)
	verdict := q.judge(q.buf.Flows.At(id), meta)
	if verdict.Accepted() {
		q.average.Sample(q.buf.Backlog())
	}
	return q.buf.Apply(verdict, id, item, meta)
}

func (q *Queue[T]) judge(f *flow, meta qdisc.Meta) qdisc.Verdict {
	average, flows := q.average.Value(), q.buf.Flows.Len()
	overloaded := average >= q.curve.Max
	aboveAverage := float64(f.Load)*float64(flows) >= average // qlen ≥ avgcq
	substantial := f.Packets >= q.minPackets
	capped := float64(f.Load) >= q.curve.Min && substantial // qlen ≥ maxq
	calm := q.curve.Calm(average, q.buf.Len())

	switch { // Each test starts with the condition that is seldom true, which helps the branch predictor.
	// Under overload the cap is 2, which covers the paper's further test of qlen > 2·avgcq.
	case overloaded && f.Packets >= 2,
		f.State.strikes > 1 && aboveAverage,
		capped && (overloaded || !q.mayPassCap(f, meta.TOS)),
		q.buf.HogsSlots(f, flows) && substantial:
		f.State.strikes = min(f.State.strikes+1, 2)
		return qdisc.OverShare
	case !q.buf.Fits(meta.Size):
		return qdisc.Full
	case capped:
		return qdisc.Marked
	case !calm && (overloaded || substantial && aboveAverage):
		return q.curve.Judge(&q.rand, average, meta.TOS)
	default:
		return qdisc.Queued
	}
}

// mayPassCap reports whether a flow at its cap is to be marked rather than dropped: it is ECN-capable, has
// no strikes, and would be under the cap without MinPackets of its packets.
func (q *Queue[T]) mayPassCap(f *flow, tos qdisc.TOS) bool {
	return buffer.Signal(q.ecn, tos) == qdisc.Marked && f.State.strikes == 0 &&
		float64(f.Load)*float64(f.Packets-q.minPackets) < q.curve.Min*float64(f.Packets)
}

// Dequeue removes the oldest item for sending. It fails only if the queue is empty.
func (q *Queue[T]) Dequeue() (item T, meta qdisc.Meta, ok bool) {
	if item, meta, ok = q.buf.Pop(); ok {
		q.idle.Depart(q.buf.Len(), q.average.Sample(q.buf.Backlog()))
	}
	return item, meta, ok
}

// Drop removes the oldest item, which counts as evicted. It fails only if the queue is empty.
func (q *Queue[T]) Drop() (item T, meta qdisc.Meta, ok bool) {
	if item, meta, ok = q.buf.Shed(); ok {
		q.idle.Evict(q.buf.Len(), q.average.Sample(q.buf.Backlog()))
	}
	return item, meta, ok
}

// OnEvict has no effect: FRED drops only arrivals.
func (q *Queue[T]) OnEvict(func(item T, meta qdisc.Meta, why qdisc.Verdict)) {}

// Attach tells the queue which link it feeds: see [qdisc.Attacher]. A shaper calls it.
func (q *Queue[T]) Attach(f qdisc.Framing) (detach func(), err error) { return q.buf.Attach(f) }

// Len returns the number of items held.
func (q *Queue[T]) Len() int { return q.buf.Len() }

// Stats returns the queue's counters; Flows is those with items held. Any goroutine may call it at any time.
func (q *Queue[T]) Stats() qdisc.Stats { return q.buf.Stats() }
