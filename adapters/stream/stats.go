package stream

import (
	"cmp"
	"iter"
	"slices"
	"strings"

	"github.com/qdisc/qdisc"
)

// counters count calls, as packets, and their bytes.
type counters struct {
	begun, sent, abandoned qdisc.Count
}

func (c *counters) backlog() qdisc.Count { return c.begun.Sub(c.sent).Sub(c.abandoned) }

func (c *counters) end(unsent int) {
	if unsent == 0 {
		c.sent.Packets++
	} else {
		c.abandoned = c.abandoned.Add(qdisc.Count{Packets: 1, Bytes: uint64(unsent)})
	}
}

func (c *counters) stats() qdisc.Stats {
	return qdisc.Stats{
		Enqueued: c.begun,
		Dequeued: c.sent,
		Evicted:  c.abandoned,
		Backlog:  c.backlog(),
		Drops:    qdisc.Drops{Shed: c.abandoned},
		Flows:    int(c.backlog().Packets),
	}
}

// begin starts a call for n bytes, and returns its user, which is not forgotten before the call ends.
func (l *Link) begin(s *sender, n int) *user {
	u := l.userOf(s)
	if u.calls() == 0 {
		l.weight += int64(u.weight)
	} else {
		u.queue.startRanking()
	}
	call := qdisc.Count{Packets: 1, Bytes: uint64(n)}
	u.counters.begun, l.total.begun = u.counters.begun.Add(call), l.total.begun.Add(call)
	return u
}

func (l *Link) countSent(u *user, n int) {
	u.counters.sent.Bytes += uint64(n)
	l.total.sent.Bytes += uint64(n)
}

// end finishes a call, of which unsent bytes did not pass.
func (l *Link) end(u *user, unsent int) {
	u.counters.end(unsent)
	l.total.end(unsent)
	if u.calls() == 0 {
		l.weight -= int64(u.weight)
	}
}

// countLeased counts writes that were made under a lease, after the fact. If unsent is not 0, there was one.
func (l *Link) countLeased(u *user, writes, sent, unsent int) {
	for _, c := range []*counters{&u.counters, &l.total} {
		c.begun = c.begun.Add(qdisc.Count{Packets: uint64(writes), Bytes: uint64(sent + unsent)})
		c.sent.Bytes += uint64(sent)
		if unsent == 0 {
			c.sent.Packets += uint64(writes)
		} else {
			c.end(unsent)
		}
	}
}

// Stats returns the totals of all users, forgotten ones included. Each Write, Read or WaitN counts as one packet.
//
//   - Enqueued is what the calls asked to pass.
//   - Dequeued is what has passed. Its bytes grow with each turn, and its packets when a call has passed in full.
//   - Backlog is the calls in progress, and the bytes that they have left. Flows is the number of those calls.
//   - Evicted is the calls that a deadline, Close or an error cut short, and the bytes that they had left. Drops
//     has the same under Shed. Those bytes are not lost: a writer is told, and a reader gets them from its next Read.
func (l *Link) Stats() qdisc.Stats {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.endLeases()
	return l.total.stats()
}

// UserStats returns one user's part of [Link.Stats]. It reports false for a user that has no plan and has never
// been seen or has been forgotten.
func (l *Link) UserStats(user string) (qdisc.Stats, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.endLeases()
	if u := l.users.byName[user]; u != nil {
		return u.counters.stats(), true
	}
	return qdisc.Stats{}, false
}

// Users yields the name and figures of every user that the Link remembers: first those with a plan and then the
// others, each from the most bytes sent to the least. It works on a copy, so the loop's body may call the Link.
func (l *Link) Users() iter.Seq2[string, qdisc.Stats] {
	type entry struct {
		rank     int
		name     string
		counters counters
	}
	return func(yield func(string, qdisc.Stats) bool) {
		l.mu.Lock()
		l.endLeases()
		entries := make([]entry, 0, len(l.users.byName))
		for _, u := range l.users.byName {
			e := entry{name: u.name, counters: u.counters}
			if !u.planned {
				e.rank = 1
			}
			entries = append(entries, e)
		}
		l.mu.Unlock()

		slices.SortFunc(entries, func(a, b entry) int {
			return cmp.Or(a.rank-b.rank, cmp.Compare(b.counters.sent.Bytes, a.counters.sent.Bytes), strings.Compare(a.name, b.name))
		})
		for _, e := range entries {
			if !yield(e.name, e.counters.stats()) {
				return
			}
		}
	}
}
