package faba

import (
	"math/bits"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

const (
	fullPacket = 1500 // bytes

	// The first lane is for flows whose load is at most one full packet, and each next one for four times as much.
	// The last takes all the rest.
	laneCount = 6

	// For so many full packets that pass the waiting lanes, those get to send one between them.
	passRatio = 16
)

// lanes is the storage of a queue with Express. A packet waits in its flow's list, and a ticket for it waits in
// one of a few lanes. The first lane that has a ticket is served, and a ticket sends the oldest packet of its
// flow. So a flow keeps its order whichever lanes its tickets take, and one that turns light soon has no backlog.
// Flows with the same home in the table share a list.
type lanes[T any] struct {
	packets []packet[T] // the first is a dummy, so that 0 means none
	free    int32
	lists   []list

	lanes     [laneCount]lane
	waiting   uint  // a bit for each lane that has tickets
	loadShift uint8 // turns a load into full packets, roughly

	passed int // bytes sent ahead of waiting lanes, less passRatio times what those have sent meanwhile
	turn   int // the waiting lane that was served last
}

type packet[T any] struct {
	item T
	meta qdisc.Meta
	next int32 // in its list, or among the free packets
}

type list struct{ head, tail int32 }

// lane is a ring of tickets, each the index of a list. It has one slot to spare, so it is empty if head is tail.
type lane struct {
	tickets    []int32
	head, tail int32
}

// newLanes takes the tokens of a full packet.
func newLanes[T any](limit, lists int, full int64) *lanes[T] {
	l := &lanes[T]{packets: make([]packet[T], limit+1), free: 1, lists: make([]list, lists), loadShift: uint8(bits.Len64(uint64(full - 1)))}
	for i := 1; i < limit; i++ {
		l.packets[i].next = int32(i + 1)
	}
	tickets := make([]int32, laneCount*(limit+1))
	for i := range l.lanes {
		l.lanes[i].tickets = tickets[i*(limit+1):][:limit+1]
	}
	return l
}

// push adds an accepted packet to a list, and counts it. Its flow's load is positive.
func (l *lanes[T]) push(accounts *ledger.Ledger, item T, meta qdisc.Meta, verdict qdisc.Verdict, index int, load int64) {
	at, flow := l.free, &l.lists[index]
	p := &l.packets[at]
	l.free = p.next
	p.item, p.meta, p.next = item, meta, 0
	head := flow.head
	if head == 0 {
		head = at
	}
	l.packets[flow.tail].next = at
	flow.head, flow.tail = head, at

	n := min((bits.Len64(uint64(load-1)>>(l.loadShift&63))+1)/2, laneCount-1)
	lane := &l.lanes[n]
	lane.tickets[lane.tail] = int32(index)
	lane.tail = lane.after(lane.tail)
	l.waiting |= 1 << (n & 7)

	accounts.Frame(meta.Size)
	accounts.Enqueue(meta.Size)
	if verdict == qdisc.Marked {
		p.meta.TOS |= qdisc.CE
		accounts.Mark(meta.Size)
	}
}

func (l *lane) after(i int32) int32 {
	if i++; int(i) == len(l.tickets) {
		i = 0
	}
	return i
}

// pop removes the packet to send from a queue that is not empty, and counts it.
func (l *lanes[T]) pop(accounts *ledger.Ledger) (item T, meta qdisc.Meta) {
	others := l.waiting & (l.waiting - 1)
	if others == 0 {
		l.passed = 0
	}
	var p *packet[T]
	if l.passed <= passRatio*fullPacket {
		p = l.take(bits.TrailingZeros(l.waiting))
		l.passed += min(max(p.meta.Size, ledger.MinCost), fullPacket)
	} else { // the lanes that have been kept waiting take turns
		if later := others >> (l.turn + 1) << (l.turn + 1); later != 0 {
			others = later
		}
		l.turn = bits.TrailingZeros(others)
		p = l.take(l.turn)
		l.passed -= passRatio * max(p.meta.Size, ledger.MinCost)
	}
	accounts.Unframe(p.meta.Size)
	accounts.Dequeue(p.meta.Size)
	item, p.item = p.item, item
	return item, p.meta
}

// shed removes the oldest packet of the last lane that has any, and counts it as evicted.
func (l *lanes[T]) shed(accounts *ledger.Ledger) (item T, meta qdisc.Meta) {
	p := l.take(bits.Len(l.waiting) - 1)
	accounts.Unframe(p.meta.Size)
	accounts.Evict(p.meta.Size, qdisc.Shed)
	item, p.item = p.item, item
	return item, p.meta
}

// take uses the first ticket of a lane. It frees the packet's slot, and leaves it to the caller to clear.
func (l *lanes[T]) take(n int) *packet[T] {
	lane := &l.lanes[n]
	flow := &l.lists[lane.tickets[lane.head]]
	lane.head = lane.after(lane.head)
	var emptied uint
	if lane.head == lane.tail {
		emptied = 1
	}
	l.waiting &^= emptied << (n & 7)

	at, tail := flow.head, flow.tail
	p := &l.packets[at]
	if at == tail {
		tail = 0
	}
	flow.head, flow.tail = p.next, tail
	p.next, l.free = l.free, at
	return p
}
