// Package bred is Balanced RED: it gives every flow with packets queued the same allowance of the buffer, and drops a
// flow's arrivals according to how much that flow has queued. In a FIFO, equal parts of the buffer are equal parts of
// the link.
//
// Choose it for protection from floods with nothing to tune and no clock. Beside n other backlogged
// flows, a flood gets at most about 1.3/(1.3+0.45n) of the link, which is up to three times its share; package
// faba shares more evenly.
//
// The source is "Balanced-RED: An Algorithm to Achieve Fairness in the Internet" by Anjum and Tassiulas.
// With a buffer of B and an average of N active flows, l2 = B/(2⌈N⌉). A flow that holds 0.9·l2 or
// more loses packets with probability p1, above l2 with p2 = √N/(√N+10) = 10·p1, and from 1.3·l2 always. The
// departures:
//
//   - A flow whose first packet is refused does not stay counted as active. The paper's step 1 leaks that count.
//   - The paper does not say when N is updated. Here it is on every arrival, with the arrival's flow counted.
//   - An N that is within a millionth above a whole number counts as that number. A falling average never quite
//     reaches a whole number, and would otherwise be rounded up forever.
//   - With ECN, the two probabilities mark. The hard limit still drops.
//   - In byte mode, when the queue nears Limit, each flow's number of packets is capped too.
package bred

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/algorithm/early"
	"github.com/qdisc/qdisc/internal/base/check"
	"github.com/qdisc/qdisc/internal/base/random"
	"github.com/qdisc/qdisc/internal/storage/buffer"
	"github.com/qdisc/qdisc/internal/storage/flowtable"
	"github.com/qdisc/qdisc/internal/storage/ledger"
	"github.com/qdisc/qdisc/internal/storage/occupancy"
)

const (
	// The thresholds, in tenths of l2.
	lowDropFrom  = 9  // l1
	highDropFrom = 10 // l2
	hardLimit    = 13 // Wm

	flowsSmoothing = 0.02 // wn

	// roundingSlack is how far the average may be above a whole number of flows and still count as that number.
	roundingSlack = 1e-6
)

// Config sets up a [Queue]. The zero value is BRED over 1,000 packets.
type Config struct {
	// Limit is the most packets held, up to qdisc.MaxLimit. The default is 1,000.
	Limit int

	// LimitBytes, if set, is also the most bytes held, up to 1 TiB. Allowances are then in bytes.
	LimitBytes int

	// ECN marks an ECN-capable packet that would be dropped at random. At a flow's hard limit, packets are
	// dropped regardless.
	ECN bool

	// Seed makes the decisions repeatable; 0 draws a random one.
	Seed uint64
}

// Queue is a BRED [qdisc.Discipline].
type Queue[T any] struct {
	ecn   bool
	flows early.Average // N̂
	rand  random.Source
	buf   occupancy.FIFO[T, struct{}]
}

// This instantiation also lets the compiler inline the queue's helpers in the packages that use it.
var _ qdisc.Discipline[struct{}] = (*Queue[struct{}])(nil)

// New returns an empty queue, or an error that names the field of cfg that is out of range.
func New[T any](cfg Config) (*Queue[T], error) {
	c := check.For("bred")
	limit := c.Limits(cfg.Limit, cfg.LimitBytes)
	if err := c.Err(); err != nil {
		return nil, err
	}
	q := &Queue[T]{ecn: cfg.ECN, flows: early.NewAverage(flowsSmoothing), rand: random.New(cfg.Seed)}
	q.buf.Init(limit, cfg.LimitBytes, q.rand.Mixer())
	return q, nil
}

// Enqueue offers an item. If the verdict is not accepted, the caller still owns the item. At its flow's hard limit,
// an item is refused as OverShare.
func (q *Queue[T]) Enqueue(item T, meta qdisc.Meta) qdisc.Verdict {
	if !ledger.ValidSize(meta.Size) {
		return q.buf.Refuse(meta.Size, qdisc.BadSize)
	}
	id, active := q.buf.Flows.Find(meta.Flow), q.buf.Flows.Len()
	if id == flowtable.None {
		active++
	}
	f, flows := q.buf.Flows.At(id), q.flows.Sample(int64(active))

	// held/B is the flow's backlog in tenths of l2 = B/(2⌈N̂⌉). The comparisons multiply both sides by B.
	roundedUp := float64(int64(flows + (1 - roundingSlack)))
	held, b := 20*float64(f.Load)*roundedUp, float64(q.buf.Capacity())
	verdict := qdisc.Queued
	switch {
	case held >= hardLimit*b, q.buf.HogsSlots(f, active):
		verdict = qdisc.OverShare
	case !q.buf.Fits(meta.Size):
		verdict = qdisc.Full
	case held > highDropFrom*b:
		verdict = q.draw(1, flows, meta.TOS)
	case held >= lowDropFrom*b:
		verdict = q.draw(10, flows, meta.TOS)
	}
	return q.buf.Apply(verdict, id, item, meta)
}

// draw picks a packet with probability p2/divisor.
func (q *Queue[T]) draw(divisor, flows float64, tos qdisc.TOS) qdisc.Verdict {
	// u < √N/(√N+10), rearranged and squared.
	if u := float64(q.rand.Float64() * divisor); u < 1 && 100*u*u < flows*(1-u)*(1-u) {
		return buffer.Signal(q.ecn, tos)
	}
	return qdisc.Queued
}

// Dequeue removes the oldest item for sending. It fails only if the queue is empty.
func (q *Queue[T]) Dequeue() (item T, meta qdisc.Meta, ok bool) { return q.buf.Pop() }

// Drop removes the oldest item, which counts as evicted. It fails only if the queue is empty.
func (q *Queue[T]) Drop() (item T, meta qdisc.Meta, ok bool) { return q.buf.Shed() }

// OnEvict has no effect: BRED drops only arrivals.
func (q *Queue[T]) OnEvict(func(item T, meta qdisc.Meta, why qdisc.Verdict)) {}

// Attach tells the queue which link it feeds: see [qdisc.Attacher]. A shaper calls it.
func (q *Queue[T]) Attach(f qdisc.Framing) (detach func(), err error) { return q.buf.Attach(f) }

// Len returns the number of items held.
func (q *Queue[T]) Len() int { return q.buf.Len() }

// Stats returns the queue's counters; Flows is those with items held. Any goroutine may call it at any time.
func (q *Queue[T]) Stats() qdisc.Stats { return q.buf.Stats() }
