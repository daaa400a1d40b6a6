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
	classifier classifier
	published  tokens.FABA // in use if its Pool is set
	policer    policer     // in use otherwise

	buf   buffer.FIFO[T] // with Express, only its accounts are in use,
	lanes *lanes[T]      // and the packets are here
	large bool           // there are lanes and a largeTable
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
	if cfg.Express {
		q.lanes = newLanes[T](limit, q.policer.homes(), q.policer.cost(fullPacket))
		q.large = maxFlows > largeTable
	}
	return q, nil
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
		item, meta = q.lanes.shed().Take()
		q.buf.Unframe(meta.Size)
		q.buf.Evict(meta.Size, qdisc.Shed)
	}
	q.depart(meta.Size, false)
	return item, meta, true
}

// enqueue is Enqueue without the shortcuts.
func (q *Queue[T]) enqueue(item T, meta qdisc.Meta) qdisc.Verdict {
	if !ledger.ValidSize(meta.Size) {
		return q.buf.Refuse(meta.Size, qdisc.BadSize)
	}
	flow, known := q.classifier.classify(meta)
	switch {
	case !known:
		return q.buf.Refuse(meta.Size, qdisc.BadClass)
	case !q.buf.Fits(meta.Size):
		return q.buf.Refuse(meta.Size, qdisc.Full)
	case q.published.Pool != nil:
		return q.buf.Apply(q.published.Arrive(flow, meta), item, meta)
	}
	at := q.policer.locate(flow.Key)
	return q.police(item, meta, at, q.policer.find(at), member{flow.Leaf, flow.Weight})
}

// police has the default algorithm judge a packet that fits, and carries out the verdict.
func (q *Queue[T]) police(item T, meta qdisc.Meta, at address, slot int, m member) qdisc.Verdict {
	verdict, load := q.policer.admit(at, slot, m, q.policer.cost(meta.Size), meta.TOS)
	if q.lanes == nil || !verdict.Accepted() {
		return q.buf.Apply(verdict, item, meta)
	}
	if verdict == qdisc.Marked {
		meta.TOS |= qdisc.CE
	}
	q.buf.Frame(meta.Size)
	q.lanes.add(at.home, item, meta)
	q.lanes.issue(at.home, load)
	if q.buf.Enqueue(meta.Size); verdict == qdisc.Marked {
		q.buf.Mark(meta.Size)
	}
	return verdict
}

// dequeue is Dequeue without the shortcuts.
func (q *Queue[T]) dequeue() (item T, meta qdisc.Meta, ok bool) {
	switch {
	case q.buf.Len() == 0:
		return item, meta, false
	case q.lanes == nil:
		item, meta, _ = q.buf.Pop()
	default:
		s := q.lanes.pop()
		item, meta = s.Take()
		q.buf.Unframe(meta.Size)
		q.buf.Dequeue(meta.Size)
	}
	q.depart(meta.Size, true)
	return item, meta, true
}

// depart takes back the tokens of a packet that has left, for the link or not.
func (q *Queue[T]) depart(size int, sent bool) {
	if q.published.Pool != nil {
		q.published.Depart(size)
		return
	}
	p := &q.policer
	cost := p.cost(size)
	if !sent {
		p.shed += cost
	}
	if p.due -= cost; p.due <= 0 || q.buf.Len() == 0 {
		p.refill()
	}
}

// OnEvict is part of [qdisc.Discipline]. FABA never evicts, so f is never called.
func (q *Queue[T]) OnEvict(f func(item T, meta qdisc.Meta, why qdisc.Verdict)) { q.buf.OnEvict(f) }

// Attach tells the queue which link it feeds: see [qdisc.Attacher]. A shaper calls it.
func (q *Queue[T]) Attach(f qdisc.Framing) (detach func(), err error) {
	if detach, err = q.buf.Attach(f); err == nil {
		q.policer.setFramed(q.buf.Framing() != qdisc.Framing{})
	}
	return detach, err
}

// Len returns the number of items held.
func (q *Queue[T]) Len() int { return q.buf.Len() }

// Stats returns the queue's counters; Flows is the number of buckets that are being refilled. Any goroutine
// may call it at any time.
func (q *Queue[T]) Stats() qdisc.Stats { return q.buf.Stats() }
