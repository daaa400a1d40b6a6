// Package ratectl gives each class of traffic an assured and a maximum rate, on one short FIFO.
//
// Choose it when service is sold in bits a second and not in shares. Each class gets its assured rate and an equal
// part of what is left, up to its ceiling. A class at or under its assured rate loses nothing, and overload does not
// fill the buffer. Flows within a class are not told apart.
//
// Those are the goals of "Bandwidth Allocation for Non-Responsive Flows with Active Queue Management" by Bowen,
// Jeffries, Kencl, Kind and Pletka. [Config.Published] selects that paper's control law, which adjusts each class's
// admission probability in steps. That law oscillates around a class's bounds, and splits the spare capacity in
// proportion to what the classes send, so the default departs from it and counts bytes:
//
//   - Token buckets enforce both rates, so traffic within the assured rate loses nothing and the maximum is exact.
//   - Beyond its assured rate, every class may send as many bytes as the class that has sent the most. That class may
//     go on only while the queue is short. This is max-min fair, and has no feedback loop that needs time to
//     converge.
//   - A class that nears its share or its ceiling gets a few early drops or marks, so that TCP slows down before
//     it loses much of a window.
//   - Half of the buffer is kept for classes that are within their assured rates.
//
// That half has to hold what those classes send while the other half drains. If they send small packets at a
// high rate beside others' large ones, bound the buffer with LimitBytes and set Limit generously.
//
// The paper gives no period, units or smoothing for its law. Here rates are fractions of the link, the period is
// [Config.Interval], and each period has a weight of 1/32 in the average of the excess signal.
package ratectl

import (
	"iter"
	"slices"
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/base/clock"
	"github.com/qdisc/qdisc/internal/storage/buffer"
	"github.com/qdisc/qdisc/internal/storage/ledger"
	"github.com/qdisc/qdisc/internal/storage/ring"
)

// law decides which packets to admit.
type law interface {
	// judge returns the verdict on a packet of a valid size. The signal is the one that tells its sender to slow
	// down: Marked or Early.
	judge(now time.Duration, class uint32, size int, signal qdisc.Verdict) qdisc.Verdict

	setRate(rate qdisc.Rate)
	setClass(class int, level Class)
}

// Queue is a [qdisc.Discipline] with a rate control for each class.
type Queue[T any] struct {
	law      law
	ecn      bool
	clock    clock.Steady
	ring     ring.Ring[slot[T]]
	gauge    gauge
	classes  []ledger.Ledger
	badClass ledger.Ledger // counts the packets whose class does not exist
	settings settings
}

type slot[T any] struct {
	item T
	meta qdisc.Meta
}

// New returns an empty queue, or an error that names the field of cfg that is out of range.
func New[T any](cfg Config) (*Queue[T], error) {
	cfg, err := cfg.checked()
	if err != nil {
		return nil, err
	}
	q := &Queue[T]{
		ecn: cfg.ECN, clock: clock.New(cfg.Clock), classes: make([]ledger.Ledger, len(cfg.Classes)),
		ring:     ring.New[slot[T]](cfg.Limit),
		settings: settings{rate: cfg.Rate, actual: cfg.Rate, assured: assured(cfg.Classes), classes: slices.Clone(cfg.Classes)},
	}
	q.gauge.init(cfg)
	q.settings.newRate.Init(1)
	q.settings.newClasses.Init(len(cfg.Classes))
	if cfg.Published {
		q.law = newPublished(&q.gauge, cfg)
	} else {
		q.law = newMetered(&q.gauge, cfg)
	}
	q.law.setRate(cfg.Rate)
	for i, level := range cfg.Classes {
		q.classes[i].Init(cfg.Limit, cfg.LimitBytes)
		q.law.setClass(i, level)
	}
	return q, nil
}

func (q *Queue[T]) has(class uint32) bool { return uint(class) < uint(len(q.classes)) }

// Enqueue offers an item. If the verdict is not accepted, the caller still owns the item.
func (q *Queue[T]) Enqueue(item T, meta qdisc.Meta) qdisc.Verdict {
	if !q.has(meta.Class) {
		return q.badClass.Refuse(meta.Size, qdisc.BadClass)
	}
	class := &q.classes[meta.Class]
	if !ledger.ValidSize(meta.Size) {
		return class.Refuse(meta.Size, qdisc.BadSize)
	}
	if q.settings.newRate.Waiting() || q.settings.newClasses.Waiting() {
		q.applySettings()
	}
	verdict := q.law.judge(q.clock.Now(), meta.Class, meta.Size, buffer.Signal(q.ecn, meta.TOS))
	if !verdict.Accepted() {
		return class.Refuse(meta.Size, verdict)
	}
	s := q.ring.Push()
	s.item, s.meta = item, meta
	q.gauge.add(1, meta.Size)
	q.gauge.Frame(meta.Size)
	class.Enqueue(meta.Size)
	if verdict == qdisc.Marked {
		s.meta.TOS |= qdisc.CE
		class.Mark(meta.Size)
	}
	return verdict
}

// Dequeue removes the oldest item for sending. It fails only if the queue is empty.
func (q *Queue[T]) Dequeue() (item T, meta qdisc.Meta, ok bool) {
	if q.Len() == 0 {
		return item, meta, false
	}
	item, meta = q.take()
	q.gauge.add(-1, -meta.Size)
	q.gauge.Unframe(meta.Size)
	q.classes[meta.Class].Dequeue(meta.Size)
	return item, meta, true
}

// Drop removes the oldest item, which counts as evicted. It fails only if the queue is empty.
func (q *Queue[T]) Drop() (item T, meta qdisc.Meta, ok bool) {
	if q.Len() == 0 {
		return item, meta, false
	}
	item, meta = q.take()
	q.gauge.add(-1, -meta.Size)
	q.gauge.Unframe(meta.Size)
	q.classes[meta.Class].Evict(meta.Size, qdisc.Shed)
	return item, meta, true
}

func (q *Queue[T]) take() (item T, meta qdisc.Meta) {
	s := q.ring.Pop()
	item, s.item = s.item, item
	return item, s.meta
}

// OnEvict does nothing: this queue never discards an item that it has accepted.
func (q *Queue[T]) OnEvict(func(item T, meta qdisc.Meta, why qdisc.Verdict)) {}

// Attach tells the queue which link it feeds: see [qdisc.Attacher]. A shaper calls it.
func (q *Queue[T]) Attach(f qdisc.Framing) (detach func(), err error) {
	return q.gauge.Attach(f, q.Len)
}

// Len returns the number of items held.
func (q *Queue[T]) Len() int { return q.gauge.packets }

// Stats returns the sum of the classes' counters, and of the packets of an unknown class. It takes time in
// proportion to the number of classes. Any goroutine may call it at any time.
func (q *Queue[T]) Stats() qdisc.Stats {
	total := q.badClass.Stats()
	for i := range q.classes {
		total = ledger.Sum(total, q.classes[i].Stats())
	}
	return total
}

// ClassStats returns one class's counters, or false if there is no such class. Any goroutine may call it at any
// time.
func (q *Queue[T]) ClassStats(class uint32) (qdisc.Stats, bool) {
	if !q.has(class) {
		return qdisc.Stats{}, false
	}
	return q.classes[class].Stats(), true
}

// Classes yields every class with its counters, in order. Any goroutine may use it at any time.
func (q *Queue[T]) Classes() iter.Seq2[uint32, qdisc.Stats] {
	return func(yield func(uint32, qdisc.Stats) bool) {
		for i := range q.classes {
			if !yield(uint32(i), q.classes[i].Stats()) {
				return
			}
		}
	}
}
