// Package buffer stores and counts a discipline's packets, so that the discipline only has to decide what to drop.
package buffer

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/storage/ring"
)

// FIFO is the storage of a discipline that sends in order of arrival.
type FIFO[T any] struct {
	ring ring.Ring[slot[T]]
	Accounts[T]
}

type slot[T any] struct {
	item T
	meta qdisc.Meta
}

// Init takes the memory for limits that have been checked.
func (b *FIFO[T]) Init(limit, limitBytes int) {
	b.ring = ring.New[slot[T]](limit)
	b.Ledger.Init(limit, limitBytes)
}

// Push queues a packet that Fits.
func (b *FIFO[T]) Push(item T, meta qdisc.Meta) qdisc.Verdict {
	s := b.ring.Push()
	s.item, s.meta = item, meta
	b.Enqueue(meta.Size)
	b.Frame(meta.Size)
	return qdisc.Queued
}

// Apply carries out a verdict: it queues the packet, queues it with a mark, or counts it as refused. A
// packet that the verdict accepts must fit.
func (b *FIFO[T]) Apply(verdict qdisc.Verdict, item T, meta qdisc.Meta) qdisc.Verdict {
	if !verdict.Accepted() {
		return b.Refuse(meta.Size, verdict)
	}
	s := b.ring.Push()
	s.item, s.meta = item, meta
	b.Enqueue(meta.Size)
	b.Frame(meta.Size)
	if verdict == qdisc.Marked {
		s.meta.TOS |= qdisc.CE
		b.Mark(meta.Size)
	}
	return verdict
}

// Front returns the Meta of the oldest packet of a queue that is not empty.
func (b *FIFO[T]) Front() qdisc.Meta { return b.ring.At(0).meta }

// Pop removes the oldest packet for the link.
func (b *FIFO[T]) Pop() (item T, meta qdisc.Meta, ok bool) {
	if b.Len() == 0 {
		return item, meta, false
	}
	s := b.ring.Pop()
	item, s.item = s.item, item
	meta = s.meta
	b.Dequeue(meta.Size)
	b.Unframe(meta.Size)
	return item, meta, true
}

// Shed removes the oldest packet for Discipline.Drop.
func (b *FIFO[T]) Shed() (item T, meta qdisc.Meta, ok bool) {
	if b.Len() == 0 {
		return item, meta, false
	}
	item, meta = b.take()
	b.Unframe(meta.Size)
	b.Evict(meta.Size, qdisc.Shed)
	return item, meta, true
}

// DiscardFront evicts the oldest packet of a queue that is not empty.
func (b *FIFO[T]) DiscardFront(why qdisc.Verdict) {
	item, meta := b.take()
	b.Unframe(meta.Size)
	b.Discard(item, meta, why)
}

// Recount adds up the Cost of every packet held, for audits.
func (b *FIFO[T]) Recount() (cost int64) {
	for i := range b.Len() {
		cost += b.Cost(b.ring.At(i).meta.Size)
	}
	return cost
}

func (b *FIFO[T]) take() (item T, meta qdisc.Meta) {
	s := b.ring.Pop()
	item, s.item = s.item, item
	return item, s.meta
}
