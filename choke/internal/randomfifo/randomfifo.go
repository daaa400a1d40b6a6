// Package randomfifo is CHOKe's storage: a FIFO from which any packet can be drawn, and removed, in constant time.
//
// A ring would be left with holes, which take up room and favor the packets beside them. Here the packets fill
// the front of an array in no particular order, so that a random index is a fair draw, and links between them
// keep the order of arrival.
package randomfifo

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/base/random"
	"github.com/qdisc/qdisc/internal/storage/buffer"
)

// Ticket identifies a queued packet until the next removal.
type Ticket uint32

// ends is the slot that closes the list into a circle: its next is the oldest packet and its prev the newest.
const ends Ticket = 0

// FIFO sends in order of arrival.
type FIFO[T any] struct {
	slots []slot[T] // 1 to Len are in use
	buffer.Accounts[T]
}

type slot[T any] struct {
	item       T
	meta       qdisc.Meta
	prev, next Ticket
}

// Init takes the memory for limits that have been checked.
func (b *FIFO[T]) Init(limit, limitBytes int) {
	b.slots = make([]slot[T], limit+1)
	b.Ledger.Init(limit, limitBytes)
}

// Apply carries out a verdict: it queues the packet, queues it with a mark, or counts it as refused. A packet
// that the verdict accepts must fit.
func (b *FIFO[T]) Apply(verdict qdisc.Verdict, item T, meta qdisc.Meta) qdisc.Verdict {
	if !verdict.Accepted() {
		return b.Refuse(meta.Size, verdict)
	}
	slots, t := b.slots, Ticket(b.Len()+1)
	s, newest := &slots[t], slots[ends].prev
	s.item, s.meta, s.prev, s.next = item, meta, newest, ends
	slots[newest].next, slots[ends].prev = t, t
	b.Enqueue(meta.Size)
	b.Frame(meta.Size)
	if verdict == qdisc.Marked {
		s.meta.TOS |= qdisc.CE
		b.Mark(meta.Size)
	}
	return verdict
}

// Draw picks one of the packets of a queue that is not empty, each with the same chance, and returns its flow.
func (b *FIFO[T]) Draw(r *random.Source) (t Ticket, flow uint64) {
	t = Ticket(r.IntN(b.Len()) + 1)
	return t, b.slots[t].meta.Flow
}

// DiscardDrawn evicts a packet that Draw picked.
func (b *FIFO[T]) DiscardDrawn(t Ticket, why qdisc.Verdict) {
	item, meta := b.take(t)
	b.Discard(item, meta, why)
}

// Pop removes the oldest packet for the link.
func (b *FIFO[T]) Pop() (item T, meta qdisc.Meta, ok bool) {
	if b.Len() == 0 {
		return item, meta, false
	}
	item, meta = b.take(b.slots[ends].next)
	b.Dequeue(meta.Size)
	return item, meta, true
}

// Shed removes the oldest packet for Discipline.Drop.
func (b *FIFO[T]) Shed() (item T, meta qdisc.Meta, ok bool) {
	if b.Len() == 0 {
		return item, meta, false
	}
	item, meta = b.take(b.slots[ends].next)
	b.Evict(meta.Size, qdisc.Shed)
	return item, meta, true
}

// take unlinks a packet, and moves the one in the array's last slot into its place.
func (b *FIFO[T]) take(t Ticket) (item T, meta qdisc.Meta) {
	slots := b.slots
	s, last := &slots[t], &slots[b.Len()]
	item, meta = s.item, s.meta
	b.Unframe(meta.Size)
	slots[s.prev].next, slots[s.next].prev = s.next, s.prev
	if s != last {
		// Field by field: a wide copy would stall on the narrow stores that have just filled the slot.
		s.item, s.meta, s.prev, s.next = last.item, last.meta, last.prev, last.next
		slots[s.prev].next, slots[s.next].prev = t, t
	}
	var none T
	last.item = none
	return item, meta
}
