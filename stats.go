package qdisc

import "iter"

// Count is an amount of traffic.
type Count struct {
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes"`
}

// Add returns the sum of c and d.
func (c Count) Add(d Count) Count { return Count{c.Packets + d.Packets, c.Bytes + d.Bytes} }

// Sub returns c minus d, such as the traffic between two readings of a total.
func (c Count) Sub(d Count) Count { return Count{c.Packets - d.Packets, c.Bytes - d.Bytes} }

// Stats is a reading of a queue's counters.
//
// In every reading, Enqueued = Dequeued + Evicted + Backlog and the Drops add up to Refused + Evicted.
// Totals never run backwards. A reading is exact when the queue is at rest; while it is in use, Backlog
// may include items that left during the call.
type Stats struct {
	Enqueued Count `json:"enqueued"` // accepted by Enqueue, marked or not
	Dequeued Count `json:"dequeued"` // returned by Dequeue
	Refused  Count `json:"refused"`  // not accepted; an item of a bad size counts as no bytes
	Evicted  Count `json:"evicted"`  // accepted, then given to the OnEvict function or returned by Drop
	Marked   Count `json:"marked"`   // marked CE by this queue
	Backlog  Count `json:"backlog"`  // held now

	// Drops splits Refused and Evicted by verdict.
	Drops Drops `json:"drops"`

	// Flows is the number of flows that the discipline counts as active now, or 0 if it does not tell
	// flows apart.
	Flows int `json:"flows"`
}

// Drops counts dropped traffic under the name of each [Verdict].
type Drops struct {
	Full      Count `json:"full"`
	Early     Count `json:"early"`
	OverShare Count `json:"over_share"`
	Stale     Count `json:"stale"`
	Shed      Count `json:"shed"`
	BadSize   Count `json:"bad_size"`
	BadClass  Count `json:"bad_class"`
	Closed    Count `json:"closed"`
}

// All yields every verdict that drops an item with its count, zero or not, always in the same order.
func (d Drops) All() iter.Seq2[Verdict, Count] {
	return func(yield func(Verdict, Count) bool) {
		for why := Full; why <= Closed; why++ {
			if !yield(why, *d.field(why)) {
				return
			}
		}
	}
}

// Add counts c under why, for those who write or wrap a discipline. It ignores Queued and Marked.
func (d *Drops) Add(why Verdict, c Count) {
	if f := d.field(why); f != nil {
		*f = f.Add(c)
	}
}

func (d *Drops) field(why Verdict) *Count {
	switch why {
	case Full:
		return &d.Full
	case Early:
		return &d.Early
	case OverShare:
		return &d.OverShare
	case Stale:
		return &d.Stale
	case Shed:
		return &d.Shed
	case BadSize:
		return &d.BadSize
	case BadClass:
		return &d.BadClass
	case Closed:
		return &d.Closed
	default:
		return nil
	}
}
