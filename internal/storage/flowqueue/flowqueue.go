// Package flowqueue is the storage of a discipline that keeps a queue for each flow: many queues over one
// pool of slots, of which the longest can be found in constant time.
package flowqueue

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/storage/buffer"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

// ID names a queue. IDs run from 1 to the number of queues.
type ID uint32

// None is the ID of no queue.
const None ID = 0

// Unit is what a queue's length is counted in.
type Unit uint8

const (
	// Packets counts every packet as 1. Longest is then exact.
	Packets Unit = iota

	// Bytes counts a packet's ledger.Wire.WireCost. Longest is then right to within a sixteenth.
	Bytes
)

// maxChanged bounds the deferred ranking that one call may have to do. It covers FQ-CoDel's default number of queues,
// which are then never ranked unless the pool overflows.
const maxChanged = 1024

// Pool holds the queues' packets, and beside each a note of type N for the discipline's own use.
type Pool[T, N any] struct {
	slots   Slots[T, N]
	unit    Unit
	queues  []Queue
	ranks   ranking
	changed []ID // queues that are out of the ranking until it is next needed
	buffer.Accounts[T]
}

// Init takes the memory for limits that have been checked.
func (p *Pool[T, N]) Init(queues int, unit Unit, limit, limitBytes int) {
	p.Ledger.Init(limit, limitBytes)
	p.unit, p.queues = unit, make([]Queue, queues+1)
	p.slots.Init(limit)
	if unit == Packets {
		p.ranks = newRanking(queues, int64(limit), exact)
	} else {
		p.ranks = newRanking(queues, int64(limit)*ledger.MaxWireSize, withinASixteenth)
		p.changed = make([]ID, 0, min(queues, maxChanged))
	}
}

func (p *Pool[T, N]) lengthOf(size int) int64 {
	if p.unit == Packets {
		return 1
	}
	return p.WireCost(size)
}

// Length returns a queue's length, which is 0 only if it is empty.
func (p *Pool[T, N]) Length(id ID) int64 { return p.queues[id].Length }

// Front returns the slot of the oldest packet in a queue that is not empty.
func (p *Pool[T, N]) Front(id ID) Slot { return p.queues[id].head }

// Note returns a slot's note. Slot 0 has one too, which no packet uses.
func (p *Pool[T, N]) Note(s Slot) *N { return &p.slots.all[s].Note }

// Push adds a packet that Fits to the back of a queue, and counts it as enqueued.
func (p *Pool[T, N]) Push(id ID, item T, meta qdisc.Meta, note N) Slot {
	q := &p.queues[id]
	at := p.slots.Push(q, item, meta, note)
	q.Length += p.lengthOf(meta.Size)
	p.Enqueue(meta.Size)
	p.Frame(meta.Size)
	if p.ranks.has(id) {
		p.rerank(id)
	}
	return at
}

// Pop removes the oldest packet of a queue that is not empty. Before the next Push, the caller takes it and
// counts it as dequeued or evicted.
func (p *Pool[T, N]) Pop(id ID) *Packet[T, N] {
	q := &p.queues[id]
	s := p.slots.Pop(q)
	q.Length -= p.lengthOf(s.Meta.Size)
	p.Unframe(s.Meta.Size)
	if p.ranks.has(id) {
		p.rerank(id)
	}
	return s
}

// rerank follows a change in a queue's length. In bytes the work is put off, since most packets belong to a
// few busy queues and overflows are rare: see BenchmarkPool.
func (p *Pool[T, N]) rerank(id ID) {
	p.ranks.remove(id)
	if p.unit == Packets {
		p.ranks.add(id, p.Length(id))
		return
	}
	if len(p.changed) == cap(p.changed) {
		p.rankChanged()
	}
	p.changed = append(p.changed, id)
}

func (p *Pool[T, N]) rankChanged() {
	for _, id := range p.changed {
		p.ranks.add(id, p.Length(id))
	}
	p.changed = p.changed[:0]
}

// Longest returns the longest queue; in Packets, among equals, the one that has gone unchanged for longest.
// The pool must not be empty.
func (p *Pool[T, N]) Longest() ID {
	p.rankChanged()
	return p.ranks.first()
}

// Victim returns the queue that has to make room for a packet that arrives for queue id, which may be None:
// the longest, with that packet counted in. It returns None if that queue holds nothing else, so that the
// packet itself has to go. The pool must not be empty.
func (p *Pool[T, N]) Victim(id ID, size int) ID {
	switch longest := p.Longest(); {
	case p.Length(id)+p.lengthOf(size) <= p.Length(longest):
		return longest
	case p.Length(id) > 0:
		return id
	default:
		return None
	}
}
