package conformance

import (
	"fmt"
	"slices"
	"time"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

// Model drives a discipline and checks each call against what the contract allows. After the first fault,
// Err reports it. Its memory is bounded by the queue's Limit, however long it runs.
type Model struct {
	// Now is what the discipline's clock reads.
	Now time.Duration

	subject Subject
	options Options
	queue   Queue
	err     error

	flows   map[flowID][]*Item // held items, oldest first
	arrived []*Item            // the same in order of arrival, with some that have left since
	serial  uint64
	want    qdisc.Stats
	marks   qdisc.Count // seen on items that came back
	reads   int         // of the clock, in this call
	trace   uint64      // a digest of every decision

	throttler       qdisc.Throttler // nil unless the discipline holds items back
	changing, woken bool            // inside Change; the OnWake function has run

	read   bool          // whether the clock was ever read
	latest time.Duration // its greatest reading
}

type flowID struct {
	flow  uint64
	class uint32
}

// NewModel builds the subject with the given options, whose Limit is set, and a clock that reads Now.
func NewModel(s Subject, o Options) (*Model, error) {
	m := &Model{subject: s, options: o, flows: map[flowID][]*Item{}}
	o.Clock = func() time.Duration {
		m.reads++
		m.read, m.latest = true, max(m.latest, m.Now)
		return m.Now
	}
	q, err := s.New(o)
	if err != nil {
		return nil, err
	}
	if _, err := ledger.Attach(q, o.Framing); err != nil {
		return nil, err
	}
	m.queue, m.reads = q, 0
	m.watchThrottler()
	q.OnEvict(m.evicted)
	return m, nil
}

// Err returns the first broken promise, or nil.
func (m *Model) Err() error { return m.err }

func (m *Model) failf(format string, args ...any) {
	if m.err == nil {
		m.err = fmt.Errorf("after %d offers with %+v: %s", m.serial, m.options, fmt.Sprintf(format, args...))
	}
}

func (m *Model) record(a, b uint64) { m.trace = (m.trace*31+a)*1099511628211 + b }

func one(size int) qdisc.Count { return qdisc.Count{Packets: 1, Bytes: uint64(size)} }

// Enqueue offers a new item.
func (m *Model) Enqueue(meta qdisc.Meta) qdisc.Verdict {
	badSize := meta.Size < 0 || meta.Size > qdisc.MaxSize
	badClass := m.subject.Classes > 0 && meta.Class >= uint32(m.subject.Classes)
	if !badSize && !badClass {
		m.serial++
	}
	// The item counts as held during the call, since a discipline may accept it and evict it at once.
	item := &Item{serial: m.serial, meta: meta}
	m.hold(item)
	verdict := m.queue.Enqueue(item, meta)
	switch {
	case badSize != (verdict == qdisc.BadSize) && !badClass, badClass != (verdict == qdisc.BadClass) && !badSize:
		m.failf("%+v got the verdict %v", meta, verdict)
	case verdict == qdisc.Marked && !m.markable(item):
		m.failf("%+v was marked", meta)
	case verdict > qdisc.Closed || !verdict.Accepted() && !item.held:
		m.failf("verdict %v for an item that is held: %t", verdict, item.held)
	}
	if badSize {
		meta.Size = 0
	}
	if verdict.Accepted() {
		item.marked = verdict == qdisc.Marked
		m.want.Enqueued = m.want.Enqueued.Add(one(meta.Size))
	} else {
		m.release(item)
		m.want.Refused = m.want.Refused.Add(one(meta.Size))
		m.want.Drops.Add(verdict, one(meta.Size))
	}
	if !badSize && !badClass {
		m.record(m.serial, uint64(verdict))
	}
	m.afterCall()
	return verdict
}

// Dequeue takes the next item.
func (m *Model) Dequeue() (qdisc.Meta, bool) {
	wait := m.retryAfter()
	item, meta, ok := m.queue.Dequeue()
	if heldBack := !ok && item == nil && m.retryAfter() > 0; !heldBack && m.answered("Dequeue", item, ok) {
		if wait > 0 {
			m.failf("Dequeue returned item %d, though RetryAfter was %v", item.serial, wait)
		}
		if flow := m.flows[flowID{meta.Flow, meta.Class}]; len(flow) == 0 || flow[0] != item {
			m.failf("Dequeue returned item %d out of its flow's order", item.serial)
		}
		if !m.subject.Reorders && m.oldest() != item {
			m.failf("Dequeue returned item %d, which is not the oldest", item.serial)
		}
		if item.marked && meta.TOS.ECN() != qdisc.CE {
			m.failf("item %d was marked, but left without CE", item.serial)
		}
		m.cameBack(item, meta, qdisc.Queued)
		m.want.Dequeued = m.want.Dequeued.Add(one(meta.Size))
	}
	m.afterCall()
	return meta, ok
}

// Drop sheds an item.
func (m *Model) Drop() bool {
	before := m.want.Evicted
	item, meta, ok := m.queue.Drop()
	if m.want.Evicted != before {
		m.failf("Drop called the OnEvict function")
	}
	if m.answered("Drop", item, ok) {
		if !m.subject.PicksVictim && m.oldest() != item {
			m.failf("Drop returned item %d, which is not the oldest", item.serial)
		}
		m.evicted(item, meta, qdisc.Shed)
	}
	m.afterCall()
	return ok
}

// Drain empties the queue, and checks that everything has come back.
func (m *Model) Drain() {
	for ok := true; ok && m.err == nil; {
		ok = m.await()
	}
	// An item that came with CE may count as marked without showing it.
	if got := m.queue.Stats().Marked; got.Packets < m.marks.Packets || got.Bytes < m.marks.Bytes {
		m.failf("Stats counts %+v as marked, but %+v came back so", got, m.marks)
	}
}

// answered checks the result of Dequeue or Drop, and reports whether there is an item to look at.
func (m *Model) answered(call string, item *Item, ok bool) bool {
	switch {
	case ok != (item != nil):
		m.failf("%s returned the item %v with ok %t", call, item, ok)
	case !ok && len(m.flows) > 0:
		m.failf("%s failed while items are held", call)
	}
	return item != nil
}

func (m *Model) evicted(item *Item, meta qdisc.Meta, why qdisc.Verdict) {
	if item == nil || why.Accepted() {
		m.failf("evicted the item %v with the verdict %v", item, why)
		return
	}
	m.cameBack(item, meta, why)
	m.want.Evicted = m.want.Evicted.Add(one(meta.Size))
	m.want.Drops.Add(why, one(meta.Size))
}

func (m *Model) cameBack(item *Item, meta qdisc.Meta, why qdisc.Verdict) {
	if !item.held {
		m.failf("item %d came back, but was not held", item.serial)
		return
	}
	marked := item.meta
	marked.TOS |= qdisc.CE
	switch {
	case meta == item.meta:
	case meta == marked && m.markable(item):
		m.marks = m.marks.Add(one(meta.Size))
	default:
		m.failf("item %d went in as %+v and came back as %+v", item.serial, item.meta, meta)
	}
	m.release(item)
	m.record(item.serial, uint64(why)<<8|uint64(meta.TOS))
}

func (m *Model) markable(item *Item) bool {
	return m.subject.Marks && m.options.ECN && item.meta.TOS.ECN() != qdisc.NotECT
}

func (m *Model) hold(item *Item) {
	id := flowID{item.meta.Flow, item.meta.Class}
	item.held = true
	m.flows[id] = append(m.flows[id], item)
	if len(m.arrived) > 4*m.options.Limit {
		m.arrived = slices.DeleteFunc(m.arrived, func(i *Item) bool { return !i.held })
	}
	m.arrived = append(m.arrived, item)
}

func (m *Model) release(item *Item) {
	id := flowID{item.meta.Flow, item.meta.Class}
	item.held = false
	switch flow := m.flows[id]; {
	case len(flow) <= 1:
		delete(m.flows, id)
	case flow[0] == item:
		m.flows[id] = flow[1:]
	case flow[len(flow)-1] == item:
		m.flows[id] = flow[:len(flow)-1]
	default:
		m.flows[id] = slices.DeleteFunc(flow, func(i *Item) bool { return i == item })
	}
}

func (m *Model) oldest() *Item {
	for len(m.arrived) > 0 && !m.arrived[0].held {
		m.arrived = m.arrived[1:]
	}
	if len(m.arrived) == 0 {
		return nil
	}
	return m.arrived[0]
}

// afterCall checks what holds between any two calls.
func (m *Model) afterCall() {
	got, want := m.queue.Stats(), m.want
	want.Backlog = want.Enqueued.Sub(want.Dequeued).Sub(want.Evicted)
	want.Marked, want.Flows = got.Marked, got.Flows
	backlog, o := want.Backlog, m.options
	switch {
	case got != want:
		m.failf("Stats is\n%+v, want\n%+v", got, want)
	case uint64(m.queue.Len()) != backlog.Packets:
		m.failf("Len is %d, want %d", m.queue.Len(), backlog.Packets)
	case backlog.Packets > uint64(o.Limit) || o.LimitBytes > 0 && backlog.Bytes > uint64(o.LimitBytes):
		m.failf("the backlog of %+v is past a limit", backlog)
	case got.Flows < 0 || got.Marked.Packets > got.Enqueued.Packets || got.Marked.Packets > 0 && !o.ECN:
		m.failf("Stats counts %d flows and %+v as marked", got.Flows, got.Marked)
	case m.reads > 1:
		m.failf("one call read the clock %d times", m.reads)
	}
	m.reads = 0
	if m.subject.Audit != nil {
		if err := m.subject.Audit(m.queue); err != nil {
			m.failf("%v", err)
		}
	}
}
