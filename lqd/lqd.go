// Package lqd is longest queue drop: one FIFO that, when it is full, drops the oldest packet of the flow
// that has the most queued.
//
// Choose it to share a buffer with nothing to tune and no clock. A flow that holds less than an equal part
// of the buffer loses nothing. But it drops only on overflow, so senders like TCP keep the buffer full and
// the delay long, and it has no early drop for ECN to replace. A heavy flood can get less than its share,
// since its packets are dropped before they reach the front.
//
// The rule is from Suter, Lakshman, Stiliadis and Choudhury. It is built here as the BRED paper describes it
// (see package bred), with packets sent in order of arrival; its authors paired it with fair queueing, for
// which see package fqcodel.
//
// # Departures from that description
//
//   - An arriving packet counts toward its own flow, so a flow that ties for the longest loses the packet itself.
//     Other ties in packets go against the flow whose queue has gone unchanged for longest.
//   - With LimitBytes, length is in bytes, and the flow chosen may be up to a sixteenth shorter than the
//     very longest, which lets it be found in constant time. A packet that alone would be the longest queue
//     is refused.
package lqd

import (
	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/base/check"
	"github.com/qdisc/qdisc/internal/base/random"
	"github.com/qdisc/qdisc/internal/storage/flowqueue"
	"github.com/qdisc/qdisc/internal/storage/flowtable"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

// Config sets up a [Queue]. The zero value holds 1,000 packets.
type Config struct {
	// Limit is the most packets held, up to qdisc.MaxLimit. The default is 1,000.
	Limit int

	// LimitBytes, if set, is also the most bytes held, up to 1 TiB, and a flow's length is then in bytes.
	LimitBytes int

	// Seed keys the table of flows; 0 draws a random one. No decision depends on it.
	Seed uint64
}

// Queue is a longest-queue-drop [qdisc.Discipline].
type Queue[T any] struct {
	flows flowtable.Table[struct{}] // those with a packet queued; an entry's ID is also its queue's
	pool  flowqueue.Pool[T, place]
}

// place is a packet's position in the order of arrival: a circular list that starts and ends at slot 0.
type place struct {
	older, newer flowqueue.Slot
	queue        flowqueue.ID
}

// This instantiation also lets the compiler inline the queue's helpers in the packages that use it.
var _ qdisc.Discipline[struct{}] = (*Queue[struct{}])(nil)

// New returns an empty queue, or an error that names the field of cfg that is out of range.
func New[T any](cfg Config) (*Queue[T], error) {
	c := check.For("lqd")
	limit := c.Limits(cfg.Limit, cfg.LimitBytes)
	if err := c.Err(); err != nil {
		return nil, err
	}
	unit := flowqueue.Packets
	if cfg.LimitBytes > 0 {
		unit = flowqueue.Bytes
	}
	source := random.New(cfg.Seed)
	q := &Queue[T]{flows: flowtable.New[struct{}](limit, source.Mixer())}
	q.pool.Init(limit, unit, limit, cfg.LimitBytes)
	return q, nil
}

// Enqueue offers an item. If the verdict is not accepted, the caller still owns the item.
func (q *Queue[T]) Enqueue(item T, meta qdisc.Meta) qdisc.Verdict {
	if !ledger.ValidSize(meta.Size) {
		return q.pool.Refuse(meta.Size, qdisc.BadSize)
	}
	if !q.pool.FitsAlone(meta.Size) {
		return q.pool.Refuse(meta.Size, qdisc.Full)
	}
	for !q.pool.Fits(meta.Size) {
		longest := q.pool.Victim(flowqueue.ID(q.flows.Find(meta.Flow)), meta.Size)
		if longest == flowqueue.None {
			return q.pool.Refuse(meta.Size, qdisc.Full)
		}
		dropped, droppedMeta := q.pop(longest)
		q.pool.Discard(dropped, droppedMeta, qdisc.Full)
	}
	q.push(item, meta)
	return qdisc.Queued
}

func (q *Queue[T]) push(item T, meta qdisc.Meta) {
	entry := q.flows.Find(meta.Flow)
	if entry == flowtable.None {
		entry = q.flows.Add(meta.Flow)
		q.pool.SetFlows(q.flows.Len())
	}
	id, ends := flowqueue.ID(entry), q.pool.Note(0)
	newest := ends.older
	slot := q.pool.Push(id, item, meta, place{older: newest, queue: id})
	q.pool.Note(newest).newer, ends.older = slot, slot
}

// pop removes a flow's oldest packet, and forgets a flow that has no more.
func (q *Queue[T]) pop(id flowqueue.ID) (T, qdisc.Meta) {
	at := *q.pool.Note(q.pool.Front(id))
	q.pool.Note(at.older).newer, q.pool.Note(at.newer).older = at.newer, at.older
	item, meta := q.pool.Pop(id).Take()
	if q.pool.Length(id) == 0 {
		q.flows.Remove(flowtable.ID(id))
		q.pool.SetFlows(q.flows.Len())
	}
	return item, meta
}

// Dequeue removes the oldest item for sending. It fails only if the queue is empty.
func (q *Queue[T]) Dequeue() (item T, meta qdisc.Meta, ok bool) {
	if q.pool.Len() == 0 {
		return item, meta, false
	}
	oldest := q.pool.Note(0).newer
	item, meta = q.pop(q.pool.Note(oldest).queue)
	q.pool.Dequeue(meta.Size)
	return item, meta, true
}

// Drop removes the oldest item of the longest flow, which counts as evicted. It fails only if the queue is empty.
func (q *Queue[T]) Drop() (item T, meta qdisc.Meta, ok bool) {
	if q.pool.Len() == 0 {
		return item, meta, false
	}
	item, meta = q.pop(q.pool.Longest())
	q.pool.Evict(meta.Size, qdisc.Shed)
	return item, meta, true
}

// OnEvict sets the function that receives the items that an overflow drops.
func (q *Queue[T]) OnEvict(f func(item T, meta qdisc.Meta, why qdisc.Verdict)) { q.pool.OnEvict(f) }

// Attach tells the queue which link it feeds: see [qdisc.Attacher]. A shaper calls it.
func (q *Queue[T]) Attach(f qdisc.Framing) (detach func(), err error) { return q.pool.Attach(f) }

// Len returns the number of items held.
func (q *Queue[T]) Len() int { return q.pool.Len() }

// Stats returns the queue's counters. Any goroutine may call it at any time. Flows is the number of flows
// that have a packet queued.
func (q *Queue[T]) Stats() qdisc.Stats { return q.pool.Stats() }
