package greenmh

import (
	"math"
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/base/check"
	"github.com/qdisc/qdisc/internal/base/clock"
	"github.com/qdisc/qdisc/internal/base/random"
	"github.com/qdisc/qdisc/internal/storage/buffer"
	"github.com/qdisc/qdisc/internal/storage/flowtable"
	"github.com/qdisc/qdisc/internal/storage/ledger"
	"github.com/qdisc/qdisc/internal/storage/occupancy"
)

const (
	// With ECN, a flow is marked rather than dropped until it is past its share by both of these.
	markFactor  = 1.25
	markPackets = 2

	// maxGreenLoss bounds GREEN's probability, which the equation takes past 1 for short round trips.
	maxGreenLoss = 0.25

	// GREEN trusts an estimated round trip only while more than this many packets a flow are queued.
	greenBacklog = 2
)

// Queue is a GREEN-MH [qdisc.Discipline].
type Queue[T any] struct {
	mode       Mode
	ecn        bool
	roundTrips func(flow uint64) time.Duration // Config.RoundTrip
	perByte    float64                         // seconds that a byte takes on the link, for GREEN

	shares  shares
	scanner scanner
	wait    waitProbe
	clock   clock.Steady
	rand    random.Source
	buf     occupancy.FIFO[T, record]
}

var _ qdisc.Discipline[struct{}] = (*Queue[struct{}])(nil)

// New returns an empty queue, or an error that names the field of cfg that is out of range.
func New[T any](cfg Config) (*Queue[T], error) {
	c := check.For("greenmh")
	limit := c.Limits(cfg.Limit, cfg.LimitBytes)
	maxFlows := check.Field(c, "MaxFlows", cfg.MaxFlows, limit, 1, qdisc.MaxLimit)
	check.Field(c, "Mode", cfg.Mode, MaxMin, MaxMin, GREEN)
	if cfg.Rate < 0 || cfg.Rate == 0 && cfg.Mode == GREEN {
		c.Failf("Rate is %v, want a positive one, which only GREEN needs", cfg.Rate)
	}
	if err := c.Err(); err != nil {
		return nil, err
	}
	q := &Queue[T]{
		mode: cfg.Mode, ecn: cfg.ECN,
		scanner: scanner{freeRecords: maxFlows, meanRoundTrip: firstGuess},
		clock:   clock.New(cfg.Clock), rand: random.New(cfg.Seed),
	}
	if cfg.Mode != Proportional {
		q.roundTrips = cfg.RoundTrip
	}
	if cfg.Mode == GREEN {
		q.perByte = 8 / float64(cfg.Rate)
	}
	// The table holds the remembered flows, plus one flow for each queued packet in the worst case.
	q.buf.InitRemembering(limit, cfg.LimitBytes, maxFlows+limit, q.rand.Mixer())
	q.shares = newShares(q.buf.Room(), cfg.Mode, cfg.Published)
	return q, nil
}

// Enqueue offers an item. If the verdict is not accepted, the caller still owns the item. An item of a flow that has
// filled its share is refused as OverShare.
func (q *Queue[T]) Enqueue(item T, meta qdisc.Meta) qdisc.Verdict {
	if !ledger.ValidSize(meta.Size) {
		return q.buf.Refuse(meta.Size, qdisc.BadSize)
	}
	id := q.buf.Flows.Find(meta.Flow)
	f := q.buf.Flows.At(id)
	if id == flowtable.None && !q.buf.Fits(meta.Size) {
		return q.buf.Refuse(meta.Size, qdisc.Full)
	}
	scanDue := q.scanner.due()
	if scanDue || q.mode != Proportional && f.State.source != supplied {
		q.clock.Now()
	}
	now := stampOf(q.clock.Last())
	if id == flowtable.None {
		id = q.addFlow(meta.Flow, now)
		f = q.buf.Flows.At(id)
	}
	if f.State.arrive(now) {
		q.endPeriod(meta.Flow, &f.State)
	}
	verdict := q.buf.Apply(q.judge(f, meta), id, item, meta)
	q.release(id, f)
	if scanDue {
		q.resumeScan()
	}
	return verdict
}

// endPeriod brings a flow's round trip up to date.
func (q *Queue[T]) endPeriod(number uint64, r *record) {
	switch {
	case q.mode == Proportional:
	case q.roundTrips != nil && r.supply(q.roundTrips(number)):
	case r.source == supplied: // the gaps of this period were not timed
		r.source = estimated
	case q.shares.published:
		r.estimate(0)
	default:
		r.estimate(q.wait.seconds)
	}
	q.scanner.promote(r, established)
	r.beginPeriod()
}

// backlog returns what the queue holds, in its unit. Empty packets count too.
func (q *Queue[T]) backlog() float64 { return float64(q.buf.Load()) }

func (q *Queue[T]) judge(f *flow, meta qdisc.Meta) qdisc.Verdict {
	load, share := float64(f.Load), q.shares.of(&f.State, q.backlog())
	cost := float64(q.buf.Cost(meta.Size))
	f.State.noteUse(load+cost, share)

	verdict := qdisc.Queued
	if load >= share && f.Packets > 0 { // the least share is one packet
		near := load < markFactor*share || load < share+markPackets*cost
		if verdict = buffer.Signal(q.ecn && near, meta.TOS); verdict != qdisc.Marked {
			return qdisc.OverShare
		}
	}
	switch {
	case !q.buf.Fits(meta.Size):
		return qdisc.Full
	case q.mode == GREEN && q.greenPicks(&f.State, meta.Size):
		return buffer.Signal(q.ecn, meta.TOS)
	default:
		return verdict
	}
}

// greenPicks reports whether to drop or mark a packet, with the probability of equation 1: p = (N·a·MSS / (RTT·C))²,
// where a² = 3/2.
func (q *Queue[T]) greenPicks(r *record, size int) bool {
	// An estimate errs on the short side, by far for a paced sender, and would then leave the link idle.
	if r.source != supplied && q.buf.Len() <= greenBacklog*q.scanner.flows {
		return false
	}
	// turn is the time that the link takes for one packet of each flow, N·MSS/C.
	turn, rtt := float64(q.scanner.flows)*float64(q.buf.WireCost(size))*q.perByte, float64(r.roundTrip)
	u := q.rand.Float64()
	return u*rtt*rtt < 1.5*turn*turn && u < maxGreenLoss
}

// Dequeue removes the oldest item for sending. It fails only if the queue is empty.
func (q *Queue[T]) Dequeue() (item T, meta qdisc.Meta, ok bool) {
	id := q.buf.Front()
	if item, meta, ok = q.buf.Pop(); ok {
		q.depart(id)
	}
	return item, meta, ok
}

// Drop removes the oldest item, which counts as evicted. It fails only if the queue is empty.
func (q *Queue[T]) Drop() (item T, meta qdisc.Meta, ok bool) {
	id := q.buf.Front()
	if item, meta, ok = q.buf.Shed(); ok {
		q.depart(id)
	}
	return item, meta, ok
}

func (q *Queue[T]) depart(id flowtable.ID) {
	q.release(id, q.buf.Flows.At(id))
	if q.wait.depart() {
		q.wait.finish(q.clock.Now())
	}
}

// release deletes the entry of a flow that has no packets and is not among the MaxFlows that are remembered, so that
// the table never fills.
func (q *Queue[T]) release(id flowtable.ID, f *flow) {
	if f.State.retention == untracked && f.Packets == 0 {
		q.removeFlow(id)
	}
}

// RoundTrip returns a flow's round trip without the wait in this queue, as supplied or estimated, or 0 if it has
// none. With Config.Published, an estimate includes that wait. It is for the goroutine that uses the queue.
func (q *Queue[T]) RoundTrip(flow uint64) time.Duration {
	r := &q.buf.Flows.At(q.buf.Flows.Find(flow)).State
	if r.source == guessed {
		return 0
	}
	return time.Duration(math.Round(float64(r.roundTrip)*1e6)) * time.Microsecond
}

// OnEvict has no effect: GREEN-MH drops only arrivals.
func (q *Queue[T]) OnEvict(func(item T, meta qdisc.Meta, why qdisc.Verdict)) {}

// Attach tells the queue which link it feeds: see [qdisc.Attacher]. A shaper calls it.
func (q *Queue[T]) Attach(f qdisc.Framing) (detach func(), err error) { return q.buf.Attach(f) }

// Len returns the number of items held.
func (q *Queue[T]) Len() int { return q.buf.Len() }

// Stats returns the queue's counters; Flows is those that have items held or are remembered. Any goroutine may
// call it at any time.
func (q *Queue[T]) Stats() qdisc.Stats { return q.buf.Stats() }
