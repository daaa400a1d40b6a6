package faba

import (
	"fmt"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/algorithm/tree"
)

// Audit checks that every token is in a bucket, withheld or on a queued packet, and none is in two places.
func (q *Queue[T]) Audit() error {
	if q.published.Pool != nil {
		return q.published.Audit(q.buf.Recount())
	}
	return q.policer.audit()
}

// EnqueueSlowly is Enqueue without the shortcuts.
func (q *Queue[T]) EnqueueSlowly(item T, meta qdisc.Meta) qdisc.Verdict { return q.enqueue(item, meta) }

// DequeueSlowly is Dequeue without the shortcuts.
func (q *Queue[T]) DequeueSlowly() (T, qdisc.Meta, bool) { return q.dequeue() }

// audit recounts every bucket, and checks that each group lacks exactly what its buckets or classes do.
func (s *buckets) audit() error {
	recount := map[*group]group{}
	add := func(g *group, lack, weight, count int64) {
		sum := recount[g]
		recount[g] = group{lack: sum.lack + lack, weights: sum.weights + weight, count: sum.count + count}
	}
	for age, list := range s.active.lists {
		for i := range list.len {
			slot := int(*s.active.at(status(age), i))
			if !s.slots[slot].is(active) {
				return fmt.Errorf("slot %d is listed, but not active", slot)
			}
			g, weight := s.place(slot)
			add(g, s.lack(slot), weight, 1)
		}
	}
	for node := len(s.classes.nodes) - 1; node >= tree.Root; node-- {
		c := &s.classes.nodes[node]
		if c.active {
			add(&s.classes.nodes[c.parent].groups[established], c.lack()-s.classes.due(c), int64(c.weight), 0)
		}
		if c.lack() < 0 || c.firstLack < 0 || node != tree.Root && c.active != (c.lack() > 0) {
			return fmt.Errorf("class %d lacks %d tokens: %+v", node, c.lack(), *c)
		}
		for i := range c.groups {
			g := &c.groups[i]
			if want := recount[g]; g.lack+g.spare != want.lack || g.weights != want.weights || g.count != want.count || g.spare < 0 {
				return fmt.Errorf("group %d of class %d is %+v, but a recount gives %+v", i, node, *g, want)
			}
		}
	}
	return nil
}
