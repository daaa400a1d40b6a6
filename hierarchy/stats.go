package hierarchy

import (
	"iter"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/algorithm/tree"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

// Stats returns the sum of the classes' counters, and of the packets that reached none: those of an unknown
// class, or larger than LimitBytes. Any goroutine may call it at any time.
func (q *Queue[T]) Stats() qdisc.Stats {
	total := q.refusals.Stats()
	for _, child := range q.children {
		if child != nil {
			total = ledger.Sum(total, child.Stats())
		}
	}
	return total
}

// ClassStats returns the counters of one class's discipline, or false if there is no such class. Any goroutine
// may call it at any time.
func (q *Queue[T]) ClassStats(class uint32) (qdisc.Stats, bool) {
	at := q.tree.Leaf(class)
	if at == tree.Root {
		return qdisc.Stats{}, false
	}
	return q.children[at].Stats(), true
}

// Classes yields every class with its counters, in the order of the tree. Any goroutine may use it at any time.
func (q *Queue[T]) Classes() iter.Seq2[uint32, qdisc.Stats] {
	return func(yield func(uint32, qdisc.Stats) bool) {
		for i, child := range q.children {
			if child != nil && !yield(q.tree.Nodes[i].Class, child.Stats()) {
				return
			}
		}
	}
}
