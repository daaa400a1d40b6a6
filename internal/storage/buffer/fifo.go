// Package buffer stores and counts a discipline's packets, so that the discipline only has to decide what to drop.
package buffer

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/storage/ring"
)

// FIFO is the storage of a discipline that sends in order of arrival.
type FIFO[T any] struct {
	ring ring.Ring[Slot[T]]
	Accounts[T]
}

// Slot holds one packet.
type Slot[T any] struct {
	item T
	Meta qdisc.Meta
}

// Put fills the slot.
func (s *Slot[T]) Put(item T, meta qdisc.Meta) { s.item, s.Meta = item, meta }

// Take returns the packet, and leaves nothing for the garbage collector to find.
func (s *Slot[T]) Take() (item T, meta qdisc.Meta) {
	item, s.item = s.item, item
	return item, s.Meta
}

// Init takes the memory for limits that have been checked.
func (b *FIFO[T]) Init(limit, limitBytes int) {
	b.ring = ring.New[Slot[T]](limit)
	b.Ledger.Init(limit, limitBytes)
}

// Push queues a packet that Fits.
func (b *FIFO[T]) Push(item T, meta qdisc.Meta) qdisc.Verdict {
	b.Back().Put(item, meta)
	b.Frame(meta.Size)
	b.Enqueue(meta.Size)
	return qdisc.Queued
}

// Apply carries out a verdict: it queues the packet, queues it with a mark, or counts it as refused. A
// packet that the verdict accepts must fit.
func (b *FIFO[T]) Apply(verdict qdisc.Verdict, item T, meta qdisc.Meta) qdisc.Verdict {
	if !verdict.Accepted() {
		return b.Refuse(meta.Size, verdict)
	}
	s := b.Back()
	s.Put(item, meta)
	b.Enqueue(meta.Size)
	b.Frame(meta.Size)
	if verdict == qdisc.Marked {
		s.Meta.TOS |= qdisc.CE
		b.Mark(meta.Size)
	}
	return verdict
}

// Front returns the Meta of the oldest packet of a queue that is not empty.
func (b *FIFO[T]) Front() qdisc.Meta { return b.ring.At(0).Meta }

// Pop removes the oldest packet for the link.
func (b *FIFO[T]) Pop() (item T, meta qdisc.Meta, ok bool) {
	if b.Len() == 0 {
		return item, meta, false
	}
	s := b.Next()
	b.Unframe(s.Meta.Size)
	b.Dequeue(s.Meta.Size)
	item, meta = s.Take()
	return item, meta, true
}

// Shed removes the oldest packet for Discipline.Drop.
func (b *FIFO[T]) Shed() (item T, meta qdisc.Meta, ok bool) {
	if b.Len() == 0 {
		return item, meta, false
	}
	item, meta = b.Next().Take()
	b.Unframe(meta.Size)
	b.Evict(meta.Size, qdisc.Shed)
	return item, meta, true
}

// DiscardFront evicts the oldest packet of a queue that is not empty.
func (b *FIFO[T]) DiscardFront(why qdisc.Verdict) {
	item, meta := b.Next().Take()
	b.Unframe(meta.Size)
	b.Discard(item, meta, why)
}

// Recount adds up the Cost of every packet held, for audits.
func (b *FIFO[T]) Recount() (cost int64) {
	for i := range b.Len() {
		cost += b.Cost(b.ring.At(i).Meta.Size)
	}
	return cost
}

// Back adds a slot for a packet that Fits, and leaves the counting to the caller. Unlike Push, it is inlined.
func (b *FIFO[T]) Back() *Slot[T] { return b.ring.Push() }

// Next removes the slot of the oldest packet of a queue that is not empty, and leaves the counting to the caller.
func (b *FIFO[T]) Next() *Slot[T] { return b.ring.Pop() }
