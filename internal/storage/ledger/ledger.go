// Package ledger does the counting for every discipline: what it holds, whether more fits, and its Stats.
package ledger

import (
	"math"
	"sync/atomic"

	"github.com/qdisc/qdisc"
)

// MinCost is the least that a packet is charged in bytes, so that an empty one is never free. It is the
// size of the smallest IP packet, so real packets are charged exactly.
const MinCost = 20

// ValidSize reports whether size is from 0 to MaxSize.
func ValidSize(size int) bool { return uint(size) <= qdisc.MaxSize }

// Ledger is one queue's accounts. Stats is for any goroutine, and the rest for the queue's own.
//
// LimitBytes and Stats are in the items' own bytes. Cost, Backlog, Load and Room are in the bytes that the link
// carries, so Load can exceed Capacity.
type Ledger struct {
	packets, limit    int
	bytes, limitBytes int64
	byteMode          bool
	Wire

	enqueued, dequeued, marked Counter
	flows                      atomic.Uint64
	refused, evicted           [qdisc.Closed + 1]Counter
}

// Init sets the limits, which have been checked. A limitBytes of 0 is none.
func (l *Ledger) Init(limit, limitBytes int) {
	l.limit, l.limitBytes, l.byteMode = limit, int64(limitBytes), limitBytes > 0
	if !l.byteMode {
		l.limitBytes = math.MaxInt64
	}
}

// Attach implements qdisc.Attacher.
func (l *Ledger) Attach(f qdisc.Framing) (detach func(), err error) { return l.Wire.Attach(f, l.Len) }

// Len returns the packets held.
func (l *Ledger) Len() int { return l.packets }

// Accepted returns the packets enqueued so far.
func (l *Ledger) Accepted() int64 { return int64(l.enqueued.packets.Load()) }

// Bytes returns the bytes held.
func (l *Ledger) Bytes() int64 { return l.bytes }

// WireBytes returns the bytes that the link will carry for the packets held.
func (l *Ledger) WireBytes() int64 { return l.bytes + l.padding }

// Limit returns the most packets held.
func (l *Ledger) Limit() int { return l.limit }

// ByteMode reports whether LimitBytes is set, so that fairness is counted in bytes.
func (l *Ledger) ByteMode() bool { return l.byteMode }

// Cost returns a packet's charge in the queue's unit: 1, or in byte mode its WireCost.
func (l *Ledger) Cost(size int) int64 {
	if l.byteMode {
		return int64(max(l.framing.WireSize(size), MinCost))
	}
	return 1
}

// Backlog returns what is held, in the queue's unit.
func (l *Ledger) Backlog() int64 {
	if l.byteMode {
		return l.bytes + l.padding
	}
	return int64(l.packets)
}

// Load is like Backlog, but in byte mode it is at least MinCost for each packet.
func (l *Ledger) Load() int64 {
	if l.byteMode {
		return max(l.bytes+l.padding, MinCost*int64(l.packets))
	}
	return int64(l.packets)
}

// Capacity returns the most that can be held, in the queue's unit.
func (l *Ledger) Capacity() int64 {
	if l.byteMode {
		return l.limitBytes
	}
	return int64(l.limit)
}

// Room returns the Capacity that packets like those held could fill. It is less than Capacity in byte mode
// when they are so small that Limit would be reached before LimitBytes.
func (l *Ledger) Room() float64 {
	if !l.byteMode {
		return float64(l.limit)
	}
	// The mean includes one extra full-size packet, so that a few small ones do not skew it.
	held := float64(l.Load())
	mean := (held + 1500) / float64(l.packets+1)
	return min(float64(l.limitBytes), held+float64(l.limit-l.packets)*mean)
}

// Fits reports whether a packet of a valid size can be added within both limits.
func (l *Ledger) Fits(size int) bool {
	return l.packets < l.limit && l.bytes+int64(size) <= l.limitBytes
}

// FitsAlone reports whether a packet of a valid size would fit into the empty queue. If not, evicting
// others for it is in vain.
func (l *Ledger) FitsAlone(size int) bool { return int64(size) <= l.limitBytes }

// Enqueue counts an accepted packet.
func (l *Ledger) Enqueue(size int) {
	l.packets++
	l.bytes += int64(size)
	l.enqueued.Add(size)
}

// Dequeue counts a packet that leaves for the link.
func (l *Ledger) Dequeue(size int) {
	l.packets--
	l.bytes -= int64(size)
	l.dequeued.Add(size)
}

// Evict counts a held packet that is dropped.
func (l *Ledger) Evict(size int, why qdisc.Verdict) {
	l.packets--
	l.bytes -= int64(size)
	l.evicted[why].Add(size)
}

// Refuse counts a packet that is not accepted, and returns why. A size that is not valid counts as 0.
func (l *Ledger) Refuse(size int, why qdisc.Verdict) qdisc.Verdict {
	if uint(size) > qdisc.MaxSize { // spelled out, to stay small enough to inline
		size = 0
	}
	count(&l.refused[why], uint64(size))
	return why
}

// Mark counts a packet that is marked CE. Count it as enqueued first.
func (l *Ledger) Mark(size int) { l.marked.Add(size) }

// SetFlows publishes the number of active flows.
func (l *Ledger) SetFlows(n int) { publish(&l.flows, uint64(n)) }

// Stats reads the counters.
func (l *Ledger) Stats() qdisc.Stats {
	s := qdisc.Stats{Flows: int(l.flows.Load()), Marked: l.marked.Load()}
	for why := qdisc.Full; why <= qdisc.Closed; why++ {
		refused, evicted := l.refused[why].Load(), l.evicted[why].Load()
		s.Refused, s.Evicted = s.Refused.Add(refused), s.Evicted.Add(evicted)
		s.Drops.Add(why, refused.Add(evicted))
	}
	// What left is read before what came, so that the backlog cannot be negative. Arrivals between the two
	// readings could take it past the limits; those are left for the next reading.
	s.Dequeued = l.dequeued.Load()
	left := s.Dequeued.Add(s.Evicted)
	backlog := l.enqueued.Load().Sub(left)
	s.Backlog = qdisc.Count{Packets: min(backlog.Packets, uint64(l.limit)), Bytes: min(backlog.Bytes, uint64(l.limitBytes))}
	s.Enqueued = left.Add(s.Backlog)
	return s
}
