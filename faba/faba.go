package faba

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/algorithm/tokens"
	"github.com/qdisc/qdisc/internal/base/check"
	"github.com/qdisc/qdisc/internal/base/random"
	"github.com/qdisc/qdisc/internal/storage/buffer"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

// Queue is a FABA [qdisc.Discipline].
type Queue[T any] struct {
	simple     bool // the default algorithm, without weights or a tree
	classifier classifier
	published  tokens.FABA // in use if its Pool is set
	policer    policer     // in use otherwise

	buf   buffer.FIFO[T] // with Express, only its accounts are in use,
	lanes *lanes[T]      // and the packets are here
}

// Instantiating the queue here also lets the compiler inline its helpers in the packages that use it.
var _ qdisc.Discipline[struct{}] = (*Queue[struct{}])(nil)

// New returns an empty queue, or an error that names the field of cfg that is out of range.
func New[T any](cfg Config) (*Queue[T], error) {
	c, source := check.For("faba"), random.New(cfg.Seed)
	limit := c.Limits(cfg.Limit, cfg.LimitBytes)
	maxFlows := cfg.maxFlows(c, limit)
	params := cfg.paperParams(c)
	q := &Queue[T]{classifier: newClassifier(c, &cfg, &source)}
	if err := c.Err(); err != nil {
		return nil, err
	}
	if cfg.Express {
		q.buf.Ledger.Init(limit, cfg.LimitBytes)
	} else {
		q.buf.Init(limit, cfg.LimitBytes)
	}
	if cfg.Published {
		q.published.Pool = tokens.NewPool(&q.buf.Ledger, params, maxFlows, cfg.ECN, q.classifier.tree, source)
		return q, nil
	}
	q.policer.init(&q.buf.Ledger, &cfg, maxFlows, &q.classifier, source)
	q.simple = q.classifier.plain()
	if cfg.Express {
		q.lanes = newLanes[T](limit, q.policer.homes(), q.policer.cost(fullPacket))
		q.policer.lists = q.lanes.lists
	}
	return q, nil
}

// Enqueue offers an item. If the verdict is not accepted, the item stays the caller's.
func (q *Queue[T]) Enqueue(item T, meta qdisc.Meta) qdisc.Verdict {
	var (
		verdict qdisc.Verdict
		load    int64
		home    int
	)
	if q.simple && ledger.ValidSize(meta.Size) && q.buf.Fits(meta.Size) {
		verdict, load, home = q.policer.admit(meta.Flow, meta.Size, meta.TOS)
	} else {
		verdict, load, home = q.judge(meta)
	}
	switch {
	case !verdict.Accepted():
		return q.buf.Refuse(meta.Size, verdict)
	case q.lanes != nil:
		q.lanes.push(&q.buf.Ledger, item, meta, verdict, home, load)
		return verdict
	case verdict == qdisc.Queued:
		return q.buf.Push(item, meta)
	default:
		return q.buf.Apply(verdict, item, meta)
	}
}

// judge decides on any packet. For the default algorithm it also returns its flow's load and home.
func (q *Queue[T]) judge(meta qdisc.Meta) (verdict qdisc.Verdict, load int64, home int) {
	if !ledger.ValidSize(meta.Size) {
		return qdisc.BadSize, 0, 0
	}
	flow, known := q.classifier.classify(meta)
	switch {
	case !known:
		verdict = qdisc.BadClass
	case !q.buf.Fits(meta.Size):
		verdict = qdisc.Full
	case q.published.Pool != nil:
		verdict = q.published.Arrive(flow, meta)
	default:
		at := q.policer.locate(flow.Key)
		home = at.home
		verdict, load = q.policer.arrive(at, q.policer.find(at), member{flow.Leaf, flow.Weight}, q.policer.cost(meta.Size), meta.TOS)
	}
	return verdict, load, home
}

// Dequeue removes the next item for sending: the oldest, or with Express perhaps a lighter flow's. It fails only
// if the queue is empty.
func (q *Queue[T]) Dequeue() (item T, meta qdisc.Meta, ok bool) {
	p := &q.policer
	switch {
	case q.buf.Len() == 0:
		return item, meta, false
	case q.published.Pool != nil:
		item, meta, _ = q.buf.Pop()
		q.published.Depart(meta.Size)
		return item, meta, true
	case q.lanes != nil:
		if p.large {
			q.lanes.prefetch()
		}
		item, meta = q.lanes.pop(&q.buf.Ledger)
	default:
		item, meta, _ = q.buf.Pop()
	}
	if p.depart(p.cost(meta.Size)) {
		p.refill()
	}
	return item, meta, true
}

// Drop gives up the oldest item, or with Express the oldest of the heaviest flows'. It counts as evicted. Drop
// fails only if the queue is empty.
func (q *Queue[T]) Drop() (item T, meta qdisc.Meta, ok bool) {
	switch {
	case q.buf.Len() == 0:
		return item, meta, false
	case q.lanes == nil:
		item, meta, _ = q.buf.Shed()
	default:
		item, meta = q.lanes.shed(&q.buf.Ledger)
	}
	if q.published.Pool != nil {
		q.published.Depart(meta.Size)
		return item, meta, true
	}
	p := &q.policer
	cost := p.cost(meta.Size)
	if p.shed += cost; p.depart(cost) {
		p.refill()
	}
	return item, meta, true
}

// OnEvict is part of [qdisc.Discipline]. FABA never evicts, so f is never called.
func (q *Queue[T]) OnEvict(f func(item T, meta qdisc.Meta, why qdisc.Verdict)) { q.buf.OnEvict(f) }

// Attach tells the queue which link it feeds: see [qdisc.Attacher]. A shaper calls it.
func (q *Queue[T]) Attach(f qdisc.Framing) (detach func(), err error) {
	if detach, err = q.buf.Attach(f); err == nil {
		q.policer.framed = q.buf.Framing() != qdisc.Framing{}
	}
	return detach, err
}

// Len returns the number of items held.
func (q *Queue[T]) Len() int { return q.buf.Len() }

// Stats returns the queue's counters; Flows is the number of buckets that are being refilled. Any goroutine
// may call it at any time.
func (q *Queue[T]) Stats() qdisc.Stats { return q.buf.Stats() }
