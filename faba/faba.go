package faba

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/buffer"
	"github.com/qdisc/qdisc/internal/check"
	"github.com/qdisc/qdisc/internal/ledger"
	"github.com/qdisc/qdisc/internal/random"
	"github.com/qdisc/qdisc/internal/tokens"
)

// Queue is a FABA [qdisc.Discipline].
type Queue[T any] struct {
	simple     bool // the default algorithm, without weights or a tree
	classifier classifier
	published  tokens.FABA // in use if its Pool is set
	steered    steered     // in use otherwise
	buf        buffer.FIFO[T]
}

// Instantiating the queue here also lets the compiler inline its helpers in the packages that use it.
var _ qdisc.Discipline[struct{}] = (*Queue[struct{}])(nil)

// New returns an empty queue, or an error that names the field of cfg that is out of range.
func New[T any](cfg Config) (*Queue[T], error) {
	c, source := check.For("faba"), random.New(cfg.Seed)
	limit := c.Limits(cfg.Limit, cfg.LimitBytes)
	maxFlows := tokens.MaxFlows(c, cfg.MaxFlows, limit)
	params := cfg.paperParams(c)
	q := &Queue[T]{classifier: newClassifier(c, &cfg, &source)}
	if err := c.Err(); err != nil {
		return nil, err
	}
	q.buf.Init(limit, cfg.LimitBytes)
	if cfg.Published {
		q.published.Pool = tokens.NewPool(&q.buf.Ledger, params, maxFlows, cfg.ECN, q.classifier.tree, source)
	} else {
		q.steered.init(&q.buf.Ledger, &cfg, maxFlows, q.classifier.tree, source)
		q.simple = q.classifier.plain()
	}
	return q, nil
}

// Enqueue offers an item. If the verdict is not accepted, the item stays the caller's.
func (q *Queue[T]) Enqueue(item T, meta qdisc.Meta) qdisc.Verdict {
	if !ledger.ValidSize(meta.Size) {
		return q.buf.Refuse(meta.Size, qdisc.BadSize)
	}
	if q.simple && q.steered.calm(meta.Size) { // the commonest case, in short
		q.steered.seen.noteCalm(meta.Flow)
		return q.buf.Push(item, meta)
	}
	flow, known := tokens.Flow{Key: meta.Flow, Weight: 1}, true
	if !q.classifier.plain() {
		flow, known = q.classifier.classify(meta)
	}
	var verdict qdisc.Verdict
	switch {
	case !known:
		verdict = qdisc.BadClass
	case !q.buf.Fits(meta.Size):
		verdict = qdisc.Full
	case q.published.Pool != nil:
		verdict = q.published.Arrive(flow, meta)
	default:
		verdict = q.steered.arrive(flow, meta.Size, meta.TOS)
	}
	return q.buf.Apply(verdict, item, meta)
}

// Dequeue removes the oldest item for sending. It fails only if the queue is empty.
func (q *Queue[T]) Dequeue() (item T, meta qdisc.Meta, ok bool) {
	if q.steered.resting {
		return q.buf.Pop()
	}
	if item, meta, ok = q.buf.Pop(); ok {
		q.depart(meta.Size, true)
	}
	return item, meta, ok
}

// Drop gives up the oldest item, which counts as evicted. It fails only if the queue is empty.
func (q *Queue[T]) Drop() (item T, meta qdisc.Meta, ok bool) {
	if item, meta, ok = q.buf.Shed(); ok {
		q.depart(meta.Size, false)
	}
	return item, meta, ok
}

func (q *Queue[T]) depart(size int, sent bool) {
	if q.published.Pool != nil {
		q.published.Depart(size)
	} else {
		q.steered.depart(size, sent)
	}
}

// OnEvict is part of [qdisc.Discipline]. FABA never evicts, so f is never called.
func (q *Queue[T]) OnEvict(f func(item T, meta qdisc.Meta, why qdisc.Verdict)) { q.buf.OnEvict(f) }

// Attach tells the queue which link it feeds: see [qdisc.Attacher]. A shaper calls it.
func (q *Queue[T]) Attach(f qdisc.Framing) (detach func(), err error) { return q.buf.Attach(f) }

// Len returns the number of items held.
func (q *Queue[T]) Len() int { return q.buf.Len() }

// Stats returns the queue's counters; Flows is the number of buckets that are being refilled. Any goroutine
// may call it at any time.
func (q *Queue[T]) Stats() qdisc.Stats { return q.buf.Stats() }
