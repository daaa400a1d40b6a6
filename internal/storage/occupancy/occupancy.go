// Package occupancy is a FIFO that knows how much of it each flow holds: the storage of packages fred, bred
// and greenmh.
package occupancy

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/base/random"
	"github.com/qdisc/qdisc/internal/storage/buffer"
	"github.com/qdisc/qdisc/internal/storage/flowtable"
	"github.com/qdisc/qdisc/internal/storage/ring"
)

// Flow is what one flow has queued, and the discipline's own state for it.
type Flow[S any] struct {
	Load    int64 // in the queue's unit: see ledger.Ledger.Cost
	State   S
	Packets int32
}

// FIFO sends in order of arrival, with one hash look-up a packet.
type FIFO[T, S any] struct {
	// Flows has an entry for each flow with packets queued. The entry of flowtable.None must stay zero: it
	// stands for every other flow.
	Flows flowtable.Table[Flow[S]]

	remember bool
	ring     ring.Ring[slot[T]]
	buffer.Accounts[T]
}

// slot leaves a packet's flow number to the table.
type slot[T any] struct {
	item  T
	flow  flowtable.ID
	size  int32
	class uint32
	tos   qdisc.TOS
}

// Init takes the memory for limits that have been checked. A flow is forgotten when its last packet leaves.
func (b *FIFO[T, S]) Init(limit, limitBytes int, mixer random.Mixer) {
	b.InitRemembering(limit, limitBytes, limit, mixer)
	b.remember = false
}

// InitRemembering is Init for a discipline that adds, removes and counts flows itself. It may remove only a
// flow that has no packets.
func (b *FIFO[T, S]) InitRemembering(limit, limitBytes, flows int, mixer random.Mixer) {
	b.Flows, b.remember = flowtable.New[Flow[S]](flows, mixer), true
	b.ring = ring.New[slot[T]](limit)
	b.Ledger.Init(limit, limitBytes)
}

// HogsSlots reports whether, in byte mode, the queue is near its packet limit and a flow holds more than an equal
// part of the slots, given the number of flows. Without this test, a flood of small packets could fill the queue
// within its share of the bytes.
func (b *FIFO[T, S]) HogsSlots(f *Flow[S], flows int) bool {
	return b.ByteMode() && 4*b.Len() > 3*b.Limit() && 2*int64(f.Packets)*int64(flows) > int64(b.Limit())
}

// Apply carries out a verdict: it queues the packet, queues it with a mark, or counts it as refused. A packet
// that the verdict accepts must fit. The id is what Flows.Find gave for the packet's flow.
func (b *FIFO[T, S]) Apply(verdict qdisc.Verdict, id flowtable.ID, item T, meta qdisc.Meta) qdisc.Verdict {
	if !verdict.Accepted() {
		return b.Refuse(meta.Size, verdict)
	}
	if id == flowtable.None {
		id = b.Flows.Add(meta.Flow)
		b.SetFlows(b.Flows.Len())
	}
	f := b.Flows.At(id)
	f.Packets++
	f.Load += b.Cost(meta.Size)
	s := b.ring.Push()
	s.item, s.flow, s.size, s.class, s.tos = item, id, int32(meta.Size), meta.Class, meta.TOS
	b.Enqueue(meta.Size)
	b.Frame(meta.Size)
	if verdict == qdisc.Marked {
		s.tos |= qdisc.CE
		b.Mark(meta.Size)
	}
	return verdict
}

// Front returns the flow of the oldest packet, or flowtable.None if the queue is empty.
func (b *FIFO[T, S]) Front() flowtable.ID {
	if b.Len() == 0 {
		return flowtable.None
	}
	return b.ring.At(0).flow
}

// Pop removes the oldest packet for the link.
func (b *FIFO[T, S]) Pop() (item T, meta qdisc.Meta, ok bool) { return b.take(true) }

// Shed removes the oldest packet for Discipline.Drop.
func (b *FIFO[T, S]) Shed() (item T, meta qdisc.Meta, ok bool) { return b.take(false) }

func (b *FIFO[T, S]) take(send bool) (item T, meta qdisc.Meta, ok bool) {
	if b.Len() == 0 {
		return item, meta, false
	}
	s := b.ring.Pop()
	item, s.item = s.item, item
	meta = qdisc.Meta{Flow: b.Flows.Flow(s.flow), Size: int(s.size), Class: s.class, TOS: s.tos}
	f := b.Flows.At(s.flow)
	f.Load -= b.Cost(meta.Size)
	b.Unframe(meta.Size)
	if f.Packets--; f.Packets == 0 && !b.remember {
		b.Flows.Remove(s.flow)
		b.SetFlows(b.Flows.Len())
	}
	if send {
		b.Dequeue(meta.Size)
	} else {
		b.Evict(meta.Size, qdisc.Shed)
	}
	return item, meta, true
}
