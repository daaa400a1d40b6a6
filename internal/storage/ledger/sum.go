package ledger

import "github.com/qdisc/qdisc"

// Sum returns the counters of two queues as if they were one.
func Sum(a, b qdisc.Stats) qdisc.Stats {
	a.Enqueued, a.Dequeued = a.Enqueued.Add(b.Enqueued), a.Dequeued.Add(b.Dequeued)
	a.Refused, a.Evicted = a.Refused.Add(b.Refused), a.Evicted.Add(b.Evicted)
	a.Marked, a.Backlog = a.Marked.Add(b.Marked), a.Backlog.Add(b.Backlog)
	a.Flows += b.Flows
	for why, count := range b.Drops.All() {
		a.Drops.Add(why, count)
	}
	return a
}
