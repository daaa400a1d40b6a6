package soaktest_test

import (
	"fmt"

	"github.com/qdisc/qdisc"
)

const (
	lanes    = 1024 // flows that send at one time
	slotBits = 16
)

// item is a serial number above the index of its slot.
type item uint64

// slot is what is known of an item that the discipline holds.
type slot struct {
	item item // 0 if the slot is free
	meta qdisc.Meta
	lane int
}

// checker holds a discipline to its contract at a few nanoseconds a call. It checks less than the model of
// package conformance, which would take hours over as many calls.
type checker struct {
	q       qdisc.Discipline[item]
	classes uint32 // 0 if any class is passed through
	err     error

	serial uint64
	slots  [limit + 1]slot
	free   []int
	latest [lanes]slot // the last item that was dequeued from each
	want   qdisc.Stats
}

func newChecker(q qdisc.Discipline[item], classes uint32) *checker {
	c := &checker{q: q, classes: classes}
	for i := range c.slots {
		c.free = append(c.free, i)
	}
	q.OnEvict(c.evicted)
	return c
}

func (c *checker) failf(format string, args ...any) {
	if c.err == nil {
		c.err = fmt.Errorf("after %d offers: %s", c.serial, fmt.Sprintf(format, args...))
	}
}

func (c *checker) held() int { return len(c.slots) - len(c.free) }

func one(size int) qdisc.Count { return qdisc.Count{Packets: 1, Bytes: uint64(size)} }

// enqueue offers a new item. A flow keeps to one lane.
func (c *checker) enqueue(meta qdisc.Meta, lane int) {
	if len(c.free) == 0 {
		c.failf("more than Limit are held, or some were lost")
		return
	}
	index := c.free[len(c.free)-1]
	c.free = c.free[:len(c.free)-1]
	c.serial++
	it := item(c.serial<<slotBits) | item(index)
	c.slots[index] = slot{it, meta, lane}

	verdict := c.q.Enqueue(it, meta)
	if meta.Size < 0 != (verdict == qdisc.BadSize) || (c.classes > 0 && meta.Class >= c.classes) != (verdict == qdisc.BadClass) {
		c.failf("%+v got the verdict %v", meta, verdict)
	}
	if verdict.Accepted() {
		c.want.Enqueued = c.want.Enqueued.Add(one(meta.Size))
	} else {
		c.cameBack(it, meta)
		c.want.Refused = c.want.Refused.Add(one(max(meta.Size, 0)))
		c.want.Drops.Add(verdict, one(max(meta.Size, 0)))
	}
}

func (c *checker) dequeue() {
	it, meta, ok := c.q.Dequeue()
	if !ok {
		if t, ok := c.q.(qdisc.Throttler); !ok || t.RetryAfter() == 0 {
			c.expectEmpty("Dequeue")
		}
		return
	}
	last := &c.latest[c.cameBack(it, meta)]
	if last.meta.Flow == meta.Flow && last.meta.Class == meta.Class && last.item > it {
		c.failf("item %d left after item %d of its flow", it>>slotBits, last.item>>slotBits)
	}
	last.item, last.meta = it, meta
	c.want.Dequeued = c.want.Dequeued.Add(one(meta.Size))
}

func (c *checker) drain() {
	for c.held() > 0 && c.err == nil {
		c.dequeue()
	}
	c.dequeue() // has to fail
}

func (c *checker) drop() {
	if it, meta, ok := c.q.Drop(); ok {
		c.evicted(it, meta, qdisc.Shed)
	} else {
		c.expectEmpty("Drop")
	}
}

func (c *checker) expectEmpty(call string) {
	if c.held() > 0 {
		c.failf("%s failed, and %d items have not come back", call, c.held())
	}
}

func (c *checker) evicted(it item, meta qdisc.Meta, why qdisc.Verdict) {
	c.cameBack(it, meta)
	c.want.Evicted = c.want.Evicted.Add(one(meta.Size))
	c.want.Drops.Add(why, one(meta.Size))
}

// cameBack frees an item's slot, and returns its lane.
func (c *checker) cameBack(it item, meta qdisc.Meta) int {
	index := int(it % (1 << slotBits))
	if it == 0 || index >= len(c.slots) || c.slots[index].item != it {
		c.failf("item %d came back, but was not held", it>>slotBits)
		return 0
	}
	s := &c.slots[index]
	if meta != s.meta {
		marked := s.meta
		if marked.TOS |= qdisc.CE; meta != marked || s.meta.TOS.ECN() == qdisc.NotECT {
			c.failf("item %d went in as %+v and came back as %+v", it>>slotBits, s.meta, meta)
		}
	}
	s.item = 0
	c.free = append(c.free, index)
	return s.lane
}

// audit compares the discipline's counts with the checker's.
func (c *checker) audit() {
	got, want := c.q.Stats(), c.want
	want.Backlog = want.Enqueued.Sub(want.Dequeued).Sub(want.Evicted)
	want.Marked, want.Flows = got.Marked, got.Flows
	if got != want || c.q.Len() != c.held() {
		c.failf("Len is %d and Stats is\n%+v, want %d and\n%+v", c.q.Len(), got, c.held(), want)
	}
}
