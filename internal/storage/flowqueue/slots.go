package flowqueue

import (
	"iter"

	"github.com/qdisc/qdisc"
)

// Slot names a packet's place from Push until Pop. Slots run from 1 to the limit.
type Slot uint32

// Packet is the content of a slot.
type Packet[T, N any] struct {
	item T
	Meta qdisc.Meta
	Note N
	next Slot // in its queue, or in the free list
}

// Take returns a packet that has been popped, and lets go of its item.
func (p *Packet[T, N]) Take() (item T, meta qdisc.Meta) {
	item, p.item = p.item, item
	return item, p.Meta
}

// Queue is a list of packets in a [Slots]. The zero value is empty.
type Queue struct {
	// Length is in any unit, and 0 only if the queue is empty. The caller updates it after each Push and Pop.
	Length int64

	head, tail Slot // of no meaning while Length is 0
}

// Slots is the memory for packets that many queues share. It counts nothing: a [Pool] adds that.
type Slots[T, N any] struct {
	all  []Packet[T, N] // slot 0 holds no packet
	free Slot
}

// Init takes the memory for limit packets.
func (s *Slots[T, N]) Init(limit int) {
	s.all, s.free = make([]Packet[T, N], limit+1), 1
	for at := 1; at < limit; at++ {
		s.all[at].next = Slot(at + 1)
	}
}

// Push adds a packet to the back of a queue. There must be a free slot.
func (s *Slots[T, N]) Push(q *Queue, item T, meta qdisc.Meta, note N) Slot {
	at := s.free
	p := &s.all[at]
	s.free = p.next
	p.item, p.Meta, p.Note = item, meta, note
	if q.Length == 0 {
		q.head = at
	} else {
		s.all[q.tail].next = at
	}
	q.tail = at
	return at
}

// Pop removes the oldest packet of a queue that is not empty. The caller takes it before the next Push.
func (s *Slots[T, N]) Pop(q *Queue) *Packet[T, N] {
	at := q.head
	p := &s.all[at]
	q.head, p.next, s.free = p.next, s.free, at
	return p
}

// Front returns the oldest packet of a queue that is not empty.
func (s *Slots[T, N]) Front(q *Queue) *Packet[T, N] { return &s.all[q.head] }

// Sizes yields the size of each packet in a queue that is not empty.
func (s *Slots[T, N]) Sizes(q *Queue) iter.Seq[int] {
	return func(yield func(int) bool) {
		for at := q.head; yield(s.all[at].Meta.Size) && at != q.tail; {
			at = s.all[at].next
		}
	}
}
