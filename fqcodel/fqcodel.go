// Package fqcodel is FQ-CoDel (RFC 8290): flows are hashed to queues that take turns on the link, a flow
// that has not built a queue goes first, and CoDel (RFC 8289) keeps each queue's delay near a target.
//
// Choose it when delay matters most. A sparse flow, such as a call or a DNS query, passes the others' backlog, and
// each bulk flow waits only behind its own packets. In return it reorders packets between flows, reads the clock on
// every call (see [qdisc.BatchClock]), and makes flows that hash alike split a share. With MaxFlows set to 1 it is
// plain CoDel.
//
// Packets that CoDel drops, as [qdisc.Stale], and those that an overflow drops, as [qdisc.Full], had been
// accepted: they go to the OnEvict function.
//
// # Departures from the RFCs
//
//   - ECN is off unless set, as in every discipline of this module.
//   - On overflow, room is made before the packet is added, so that the limits are exact. The packet counts toward
//     its own queue's size, and is refused if it alone would be the longest queue.
//   - The longest queue, in bytes, is found in constant time and not by a scan, so the one chosen may be up to a
//     sixteenth smaller than the very longest. It loses half its bytes, as in Linux, where the RFC says half its
//     packets.
//   - CoDel never drops when less than an MTU would remain. The MTU is the largest packet seen, but at most
//     1,514 bytes, so that one huge item does not switch CoDel off; a single packet counts as less.
//   - If a large packet takes its queue's deficit below minus eight quanta, the next round credits every old queue
//     with that amount in place of one quantum. Shares stay equal, and the work for a packet does not grow with its
//     size.
//   - A packet counts as at least 20 bytes, so that empty ones are not free.
package fqcodel

import (
	"cmp"
	"math/bits"
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/algorithm/codel"
	"github.com/qdisc/qdisc/internal/base/clock"
	"github.com/qdisc/qdisc/internal/base/random"
	"github.com/qdisc/qdisc/internal/storage/buffer"
	"github.com/qdisc/qdisc/internal/storage/flowqueue"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

// Queue is an FQ-CoDel [qdisc.Discipline].
type Queue[T any] struct {
	cfg            Config
	mixer          random.Mixer
	clock          clock.Steady
	mtu            int
	minSignalDelay time.Duration // a shorter wait is under both Target and CEThreshold
	sched          scheduler
	pool           flowqueue.Pool[T, time.Duration] // a packet's Note is the time it arrived
}

// This instantiation also lets the compiler inline the queue's helpers in the packages that use it.
var _ qdisc.Discipline[struct{}] = (*Queue[struct{}])(nil)

// New returns an empty queue, or an error that names the field of cfg that is out of range.
func New[T any](cfg Config) (*Queue[T], error) {
	cfg, err := cfg.checked()
	if err != nil {
		return nil, err
	}
	source := random.New(cfg.Seed)
	q := &Queue[T]{
		cfg:            cfg,
		mixer:          source.Mixer(),
		clock:          clock.New(cfg.Clock),
		minSignalDelay: min(cfg.Target, cmp.Or(cfg.CEThreshold, cfg.Target)),
		sched:          newScheduler(cfg.MaxFlows, cfg.Quantum),
	}
	q.pool.Init(cfg.MaxFlows, flowqueue.Bytes, cfg.Limit, cfg.LimitBytes)
	return q, nil
}

// Enqueue offers an item. If the verdict is not accepted, the caller still owns the item.
func (q *Queue[T]) Enqueue(item T, meta qdisc.Meta) qdisc.Verdict {
	if !ledger.ValidSize(meta.Size) {
		return q.pool.Refuse(meta.Size, qdisc.BadSize)
	}
	id := q.classify(meta.Flow)
	if !q.pool.Fits(meta.Size) && !q.makeRoom(id, meta.Size) {
		return q.pool.Refuse(meta.Size, qdisc.Full)
	}
	q.mtu = max(q.mtu, min(q.pool.Framing().WireSize(meta.Size), codel.FullPacket))
	q.pool.Push(id, item, meta, q.clock.Now())
	if q.sched.flows[id].next == inactive {
		q.sched.activate(id)
		q.pool.SetFlows(q.sched.active)
	}
	return qdisc.Queued
}

func (q *Queue[T]) classify(flow uint64) flowqueue.ID {
	index, _ := bits.Mul64(q.mixer.Mix(flow), uint64(q.cfg.MaxFlows))
	return flowqueue.ID(index + 1)
}

// makeRoom drops batches from the head of the longest queue until a packet for queue id fits (RFC 8290, section 4.1).
// It reports false if the packet itself has to go.
func (q *Queue[T]) makeRoom(id flowqueue.ID, size int) bool {
	if !q.pool.FitsAlone(size) {
		return false
	}
	for !q.pool.Fits(size) {
		fattest := q.pool.Victim(id, size)
		if fattest == flowqueue.None {
			return false
		}
		half := q.pool.Length(fattest) / 2
		for n := 0; n < q.cfg.DropBatch && q.pool.Length(fattest) > half; n++ {
			item, meta := q.pool.Pop(fattest).Take()
			q.pool.Discard(item, meta, qdisc.Full)
		}
	}
	return true
}

// Dequeue removes the next item to send, after any that CoDel drops. It fails only if the queue is empty.
func (q *Queue[T]) Dequeue() (item T, meta qdisc.Meta, ok bool) {
	var now time.Duration
	if q.pool.Len() > 0 {
		now = q.clock.Now()
	}
	for {
		id, f := q.sched.turn()
		if f == nil {
			return item, meta, false
		}
		if q.pool.Length(id) == 0 {
			f.Below()
			q.sched.emptied()
			q.pool.SetFlows(q.sched.active)
			continue
		}
		p := q.pool.Pop(id)
		if now-p.Note < q.minSignalDelay {
			f.Below()
		} else if !q.control(f, &p.Meta, now, now-p.Note) {
			dropped, droppedMeta := p.Take()
			q.pool.Discard(dropped, droppedMeta, qdisc.Stale)
			continue
		}
		f.credits -= int32(q.pool.WireCost(p.Meta.Size))
		q.pool.Dequeue(p.Meta.Size)
		item, meta = p.Take()
		return item, meta, true
	}
}

// control runs CoDel on a packet that has waited for sojourn. It may mark the packet, and reports false if
// the packet is to be dropped.
func (q *Queue[T]) control(f *flow, meta *qdisc.Meta, now, sojourn time.Duration) bool {
	congested := false
	if sojourn < q.cfg.Target || q.nearlyEmptyWithout(meta.Size) {
		f.Below()
	} else {
		congested = f.Above(now, q.cfg.Interval)
	}
	if buffer.Signal(q.cfg.ECN, meta.TOS) != qdisc.Marked {
		return !congested
	}
	if congested || q.cfg.CEThreshold > 0 && sojourn > q.cfg.CEThreshold && meta.TOS&q.cfg.CEMask == q.cfg.CESelector {
		meta.TOS |= qdisc.CE
		q.pool.Mark(meta.Size)
	}
	return true
}

// nearlyEmptyWithout reports whether dropping a packet could starve the link (RFC 8289, sections 4.1 and 4.4).
// The packet has been popped, so only its own bytes are still counted.
func (q *Queue[T]) nearlyEmptyWithout(size int) bool {
	return q.pool.Len()-1 <= 1 || q.pool.WireBytes()-int64(size) < int64(q.mtu)
}

// Drop removes the oldest item of the longest queue, which counts as evicted. It fails only if the queue is empty.
func (q *Queue[T]) Drop() (item T, meta qdisc.Meta, ok bool) {
	if q.pool.Len() == 0 {
		return item, meta, false
	}
	item, meta = q.pool.Pop(q.pool.Longest()).Take()
	q.pool.Evict(meta.Size, qdisc.Shed)
	return item, meta, true
}

// OnEvict sets the function that receives the items that CoDel or an overflow drops.
func (q *Queue[T]) OnEvict(f func(item T, meta qdisc.Meta, why qdisc.Verdict)) { q.pool.OnEvict(f) }

// Attach tells the queue which link it feeds: see [qdisc.Attacher]. A shaper calls it.
func (q *Queue[T]) Attach(f qdisc.Framing) (detach func(), err error) { return q.pool.Attach(f) }

// Len returns the number of items held.
func (q *Queue[T]) Len() int { return q.pool.Len() }

// Stats returns the queue's counters. Any goroutine may call it at any time. Flows is the number of queues
// that are taking turns, but no more than the packets held.
func (q *Queue[T]) Stats() qdisc.Stats {
	s := q.pool.Stats()
	s.Flows = min(s.Flows, int(s.Backlog.Packets))
	return s
}
