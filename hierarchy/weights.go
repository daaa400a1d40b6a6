package hierarchy

import (
	"fmt"

	"github.com/qdisc/qdisc/internal/algorithm/tree"
)

// SetWeight gives a class a new weight, from 1 to 1,000,000, which holds from the next packet sent. Any
// goroutine may call it at any time, so it also serves a queue that is inside a shaper.
func (q *Queue[T]) SetWeight(class uint32, weight int) error {
	at := q.tree.Leaf(class)
	if at == tree.Root {
		return fmt.Errorf("hierarchy: there is no class %d", class)
	}
	return q.postWeight(at, weight)
}

// SetNodeWeight is [Queue.SetWeight] for any node, such as a group. The path holds its index at each level of
// Config.Tree: {1, 0} is Tree[1].Children[0].
func (q *Queue[T]) SetNodeWeight(path []int, weight int) error {
	at := q.tree.Find(path)
	if at == tree.Root {
		return fmt.Errorf("hierarchy: there is no node at the path %v", path)
	}
	return q.postWeight(at, weight)
}

func (q *Queue[T]) postWeight(node int32, weight int) error {
	if weight < 1 || weight > tree.MaxWeight {
		return fmt.Errorf("hierarchy: weight is %d, want 1 to %d", weight, tree.MaxWeight)
	}
	q.weights.Post(int(node), int32(weight))
	return nil
}

func (q *Queue[T]) applyWeights() {
	q.weights.Collect(func(node int, weight int32) { q.scheduler.branches[node].reweigh(weight) })
}
