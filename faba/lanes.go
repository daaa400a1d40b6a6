package faba

import (
	"math"
	"math/bits"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/storage/buffer"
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
//
// The methods are small, so that the compiler inlines them, and they leave the counting to the caller. Masks such
// as &7 only spare a bounds check.
type lanes[T any] struct {
	packets []packet[T] // the first is a dummy, so that 0 means none
	free    uint32
	lists   []list
	tickets
}

type packet[T any] struct {
	buffer.Slot[T]
	next uint32 // in its list, or among the free packets
}

type list struct{ head, tail uint32 }

// tickets is a ring of tickets for each lane. A ticket is the index of a list.
type tickets struct {
	slots []uint32
	rings [8]struct{ head, tail, first uint32 } // head and tail count tickets, and first is where the ring is in slots
	mask  uint32                                // a ring's length, less one

	waiting uint      // a bit for each lane that has tickets
	byLoad  [64]uint8 // the lane for each bit length of a load

	passed int // bytes sent ahead of waiting lanes, less passRatio times what those have sent meanwhile
	turn   int // the waiting lane that was served last
}

// newLanes takes the tokens of a full packet.
func newLanes[T any](limit, lists int, full int64) *lanes[T] {
	l := &lanes[T]{packets: make([]packet[T], limit+1), free: 1, lists: make([]list, lists)}
	for i := range l.packets {
		l.packets[i].next = uint32(i + 1)
	}
	length := uint32(1) << bits.Len(uint(limit-1))
	l.slots, l.mask = make([]uint32, laneCount*length), length-1
	for lane := range uint32(laneCount) {
		l.rings[lane].first = lane * length
	}
	for i := range l.byLoad {
		l.byLoad[i] = uint8(min(max(i-bits.Len64(uint64(full-1))+1, 0)/2, laneCount-1))
	}
	return l
}

// add adds a packet to the end of a list. It needs a ticket too.
func (l *lanes[T]) add(index int, item T, meta qdisc.Meta) {
	at, flow := l.free, &l.lists[index]
	p := &l.packets[at]
	l.free, p.next = p.next, 0
	p.Put(item, meta)
	l.packets[flow.tail].next = at
	flow.append(at)
}

func (l *list) append(at uint32) {
	head := l.head
	if head == 0 {
		head = at
	}
	l.head, l.tail = head, at
}

// remove frees the first packet of a list, and leaves it to the caller to Take.
func (l *lanes[T]) remove(index uint32) *buffer.Slot[T] {
	flow := &l.lists[index]
	at, tail := flow.head, flow.tail
	p := &l.packets[at]
	if at == tail {
		tail = 0
	}
	flow.head, flow.tail = p.next, tail
	p.next, l.free = l.free, at
	return &p.Slot
}

// issue puts a ticket for a list in the lane of its flow's load, which is positive.
func (t *tickets) issue(index int, load int64) {
	length := math.Float32bits(float32(load-1))>>23 - 126 // in bits, from the exponent
	lane := t.byLoad[length&63] & 7
	ring := &t.rings[lane]
	t.slots[ring.first+ring.tail&t.mask] = uint32(index)
	ring.tail++
	t.waiting |= 1 << lane
}

// first returns the first lane that has a ticket. AMD processors are slow at bits.TrailingZeros, and at bits.Len.
func (t *tickets) first() int {
	const trailingZeros = "50102010301020104010201030102010"
	return int(trailingZeros[t.waiting&31] - '0')
}

// use takes the first ticket of a lane that has one.
func (t *tickets) use(lane int) (index uint32) {
	ring := &t.rings[lane&7]
	index = t.slots[ring.first+ring.head&t.mask]
	ring.head++
	var emptied uint
	if ring.head == ring.tail {
		emptied = 1
	}
	t.waiting &^= emptied << (lane & 7)
	return index
}

// pop frees the packet to send from a queue that is not empty, and leaves it to the caller to Take.
func (l *lanes[T]) pop() *buffer.Slot[T] {
	if l.overdue() {
		return l.popWaiting()
	}
	s := l.remove(l.use(l.first()))
	l.pass(s.Meta.Size)
	return s
}

// overdue reports whether it is the turn of the lanes that have been passed.
func (t *tickets) overdue() bool {
	passed := t.passed
	if t.waiting&(t.waiting-1) == 0 {
		passed = 0
	}
	t.passed = passed
	return passed > passRatio*fullPacket
}

// pass counts a packet that is sent from the first lane.
func (t *tickets) pass(size int) { t.passed += min(max(size, ledger.MinCost), fullPacket) }

// popWaiting serves the lanes that have been passed, in turn.
func (l *lanes[T]) popWaiting() *buffer.Slot[T] {
	others := l.waiting & (l.waiting - 1)
	if later := others >> (l.turn + 1) << (l.turn + 1); later != 0 {
		others = later
	}
	l.turn = bits.TrailingZeros(others)
	s := l.remove(l.use(l.turn))
	l.passed -= passRatio * max(s.Meta.Size, ledger.MinCost)
	return s
}

// shed frees the oldest packet of the last lane that has any, and leaves it to the caller to Take.
func (l *lanes[T]) shed() *buffer.Slot[T] { return l.remove(l.use(bits.Len(l.waiting) - 1)) }
