package tenants

import (
	"github.com/qdisc/qdisc/internal/codel"
	"github.com/qdisc/qdisc/internal/fair"
	"github.com/qdisc/qdisc/internal/flowqueue"
	"github.com/qdisc/qdisc/internal/flowtable"
)

// tenant is the state of one class, or of all the classes that have overflowed the table.
type tenant struct {
	// These two are written under directory.mu.
	serial  uint64 // tells it from every other tenant, past or present; 0 in a free entry
	removed bool   // Remove has been called, and the queue's goroutine has yet to act on it

	recent  bool // it has had packets since the search for a tenant to forget last passed it
	roster  rosterID
	packets int32
	bytes   int64

	turn  fair.Tenant[*tenant] // waiting while it has packets
	flows fair.Turns[*flow]    // those that have packets
	stats counters

	id, prev, next flowtable.ID // prev and next are in its roster
	weight         int32
	longest        *flow // the last flow that had to make room; it may since have gone to another tenant
	flowLists      fair.Lists[*flow]
}

// flow is the queue for one hash bucket of one class.
type flow struct {
	serial uint64 // of its tenant
	queue  flowqueue.Queue
	turn   fair.Node[*flow]
	codel  codel.State
}

// flowTable finds the queue of a class and a bucket. An empty queue keeps its entry, and with it its CoDel state
// and its debt, until the entry is needed for another.
type flowTable struct {
	flowtable.Table[flow]
	size, cursor flowtable.ID
}

// flowEntries returns the size of the flowTable for a Limit. A fifth of it is always empty, so the search for an
// empty queue is short.
func flowEntries(limit int) int { return limit + limit/4 + 16 }

// add makes an entry for a key that has none. Its serial is that of no tenant.
func (ft *flowTable) add(key uint64) flowtable.ID {
	for ft.Full() {
		if ft.cursor++; ft.cursor > ft.size {
			ft.cursor = 1
		}
		if ft.At(ft.cursor).queue.Length == 0 {
			ft.Remove(ft.cursor)
		}
	}
	return ft.Add(key)
}

// flowSamples is how many flows are compared in the search for a tenant's longest.
const flowSamples = 8

// longestFlow returns the longest of a few flows: the one found last time, and those that have sent the most lately.
// The tenant must have packets.
func (t *tenant) longestFlow() *flow {
	if t.longest != nil && t.longest.serial != t.serial {
		t.longest = nil
	}
	left := flowSamples
	for f := range t.flows.All {
		if t.longest == nil || f.queue.Length > t.longest.queue.Length {
			t.longest = f
		}
		if left--; left == 0 {
			break
		}
	}
	return t.longest
}
