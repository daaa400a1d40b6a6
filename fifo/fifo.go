// Package fifo is a plain first-in, first-out queue that drops only when it is full.
//
// Choose it as a baseline, or for traffic that is trusted to share: it behaves like a buffered channel that drops
// when full, at a fraction of the cost. Like a channel, it lets one flood take the whole link.
package fifo

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/base/check"
	"github.com/qdisc/qdisc/internal/storage/buffer"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

// Config sets up a [Queue]. The zero value is a drop-tail queue of 1,000 packets.
type Config struct {
	// Limit is the most packets held, up to qdisc.MaxLimit. The default is 1,000.
	Limit int

	// LimitBytes, if set, is also the most bytes held, up to 1 TiB.
	LimitBytes int

	// DropFront makes a full queue evict its oldest packets and accept the new one. Senders then learn of
	// a loss one queueing delay sooner, and what is delivered is fresher.
	DropFront bool
}

// Queue is a FIFO [qdisc.Discipline].
type Queue[T any] struct {
	dropFront bool
	buf       buffer.FIFO[T]
}

// This instantiation also lets the compiler inline the queue's helpers in the packages that use it.
var _ qdisc.Discipline[struct{}] = (*Queue[struct{}])(nil)

// New returns an empty queue, or an error that names the field of cfg that is out of range.
func New[T any](cfg Config) (*Queue[T], error) {
	c := check.For("fifo")
	limit := c.Limits(cfg.Limit, cfg.LimitBytes)
	if err := c.Err(); err != nil {
		return nil, err
	}
	q := &Queue[T]{dropFront: cfg.DropFront}
	q.buf.Init(limit, cfg.LimitBytes)
	return q, nil
}

// Enqueue offers an item. If the verdict is not accepted, the caller still owns the item.
func (q *Queue[T]) Enqueue(item T, meta qdisc.Meta) qdisc.Verdict {
	if !ledger.ValidSize(meta.Size) {
		return q.buf.Refuse(meta.Size, qdisc.BadSize)
	}
	for !q.buf.Fits(meta.Size) {
		if !q.dropFront || !q.buf.FitsAlone(meta.Size) {
			return q.buf.Refuse(meta.Size, qdisc.Full)
		}
		q.buf.DiscardFront(qdisc.Full)
	}
	return q.buf.Push(item, meta)
}

// Dequeue removes the oldest item for sending. It fails only if the queue is empty.
func (q *Queue[T]) Dequeue() (item T, meta qdisc.Meta, ok bool) { return q.buf.Pop() }

// Drop removes the oldest item, which counts as evicted. It fails only if the queue is empty.
func (q *Queue[T]) Drop() (item T, meta qdisc.Meta, ok bool) { return q.buf.Shed() }

// OnEvict sets the function that receives the items that DropFront evicts.
func (q *Queue[T]) OnEvict(f func(item T, meta qdisc.Meta, why qdisc.Verdict)) { q.buf.OnEvict(f) }

// Attach tells the queue which link it feeds: see [qdisc.Attacher]. A shaper calls it.
func (q *Queue[T]) Attach(f qdisc.Framing) (detach func(), err error) { return q.buf.Attach(f) }

// Len returns the number of items held.
func (q *Queue[T]) Len() int { return q.buf.Len() }

// Stats returns the queue's counters. Any goroutine may call it at any time.
func (q *Queue[T]) Stats() qdisc.Stats { return q.buf.Stats() }
