package faba

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/storage/buffer"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

// Enqueue and Dequeue handle the commonest cases themselves, and decide just as enqueue and dequeue would. They call
// few functions, and those last: the compiler saves every live register around a call, which costs as much as the
// decision. See BenchmarkQueue in benchmarks/speed.

// Enqueue offers an item. If the verdict is not accepted, the item stays the caller's.
func (q *Queue[T]) Enqueue(item T, meta qdisc.Meta) qdisc.Verdict {
	p := &q.policer
	if !ledger.ValidSize(meta.Size) || q.buf.Len() >= p.usual.packets || q.buf.Bytes()+int64(meta.Size) > p.usual.bytes {
		return q.enqueue(item, meta)
	}
	at := p.locate(meta.Flow)
	if q.large {
		q.lanes.prefetchList(at.home)
	}
	slot := at.home
	if p.slots[slot].tag != at.tag {
		if slot = p.find(at); slot < 0 {
			return q.police(item, meta, at, slot, member{weight: 1})
		}
	}
	b, g, load := &p.slots[slot], &p.root.groups[established], int64(heavy)
	switch left := int64(b.height) - (b.fullAt - g.level); {
	case p.calm:
		if !b.is(established) || p.above(p.short) {
			return q.police(item, meta, at, slot, member{weight: 1})
		}
		p.noteCalm(slot)
		load = p.plainCost(meta.Size)
	case g.atEase(b, 1):
		cost := p.plainCost(meta.Size)
		load = g.spill(b, 1) + cost
		g.take(b, 1, cost)
	case left <= 0 && b.is(established|active) && p.above(p.idle): // a flood without tokens
		b.noteRefused()
		return q.buf.Refuse(meta.Size, qdisc.OverShare)
	case left > 0 && b.is(established|active|warned) && warnParts/2*left <= min(int64(b.height), g.height) && !p.ecn:
		// A flood that has had its warning, and is not due another.
		g.take(b, 1, p.plainCost(meta.Size))
		b.noteAccepted()
	default:
		return q.police(item, meta, at, slot, member{weight: 1})
	}
	if l := q.lanes; l != nil {
		l.issue(at.home, load)
		l.add(at.home, item, meta)
	} else {
		q.buf.Back().Put(item, meta)
	}
	q.buf.Enqueue(meta.Size)
	return qdisc.Queued
}

// Dequeue removes the next item for sending: the oldest, or with Express perhaps a lighter flow's. It fails only
// if the queue is empty.
func (q *Queue[T]) Dequeue() (item T, meta qdisc.Meta, ok bool) {
	p := &q.policer
	if q.buf.Len() == 0 || p.usual.packets == 0 {
		return q.dequeue()
	}
	var s *buffer.Slot[T]
	switch l := q.lanes; {
	case l == nil:
		s = q.buf.Next()
	case l.overdue():
		return q.dequeue()
	default:
		s = l.remove(l.use(l.first()))
		l.pass(s.Meta.Size)
	}
	p.due -= p.plainCost(s.Meta.Size)
	if q.buf.Dequeue(s.Meta.Size); p.due <= 0 || q.buf.Len() == 0 {
		p.refill()
	}
	if q.large {
		q.lanes.prefetchNext()
	}
	item, meta = s.Take()
	return item, meta, true
}
