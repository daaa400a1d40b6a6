// Package hierarchy shares a link by a tree of weights, with any discipline at each leaf.
//
// Choose it when classes need exact shares, or delays of their own, or different disciplines: each class has
// its own queue, so one's backlog never stands in front of another's packets. Where one FIFO will do, the same
// tree of [Node] values can go to package faba.
//
// Siblings that have traffic send bytes in proportion to their weights, and what one leaves unused goes to the
// others before it goes up the tree. Each level is start-time fair queueing (Goyal, Vin and Cheng). Among more
// than 8 siblings, start times are rounded down by less than a packet, so that no sorting is needed. However
// unequal the weights, no node gets more than two of its packets ahead of a busy sibling, and none earns credit
// while it is idle.
//
// Enqueue, Dequeue and Drop take time in proportion to the depth of the tree, whatever the number of classes.
// Stats adds up the classes' counters, and so visits each.
package hierarchy

import (
	"cmp"
	"fmt"
	"math"
	"reflect"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/algorithm/tree"
	"github.com/qdisc/qdisc/internal/base/check"
	"github.com/qdisc/qdisc/internal/base/mailbox"
	"github.com/qdisc/qdisc/internal/base/random"
	"github.com/qdisc/qdisc/internal/storage/ledger"
)

// Config sets up a [Queue]. It needs a Tree.
type Config struct {
	// Tree lists the nodes that share the link. Meta.Class names a leaf.
	Tree []Node

	// Limit, if set, is the most packets that all classes hold together, up to qdisc.MaxLimit. An arrival past it
	// evicts the item that [Queue.Drop] would pick, with the verdict qdisc.Shed. By default only the classes' own
	// limits apply.
	Limit int

	// LimitBytes, if set, is the same in bytes, up to 1 TiB. Backlogs are then compared in bytes and not in
	// packets. The link is shared in bytes either way.
	LimitBytes int
}

// Queue is a [qdisc.Discipline] that decides which class sends next. Each class's own discipline decides what to
// drop.
type Queue[T any] struct {
	tree     *tree.Tree
	children []qdisc.Discipline[T] // as in tree.Nodes; nil for a group
	onEvict  func(T, qdisc.Meta, qdisc.Verdict)

	limit      int
	limitBytes int64

	scheduler scheduler
	weights   mailbox.Box[int32] // new ones, by node
	refusals  ledger.Ledger      // of packets that reach no class
}

// New returns an empty queue, or an error that names the field or node of cfg that is at fault.
//
// It calls newChild once for each leaf, in the order of the tree, for an empty discipline of the class's own.
// From then on, only that discipline's Stats may be called directly. One that can hold items back (see
// [qdisc.Throttler]) is an error.
func New[T any](cfg Config, newChild func(class uint32) (qdisc.Discipline[T], error)) (*Queue[T], error) {
	c := check.For("hierarchy")
	c.Limits(cfg.Limit, cfg.LimitBytes)
	if newChild == nil {
		c.Failf("newChild is nil, want a function that makes a class's discipline")
	}
	secret := random.New(0) // only places classes in a table, and decides nothing
	t := tree.Flatten(c, cfg.Tree, secret.Mixer())
	if err := c.Err(); err != nil {
		return nil, err
	}
	children, err := newChildren(t, newChild)
	if err != nil {
		return nil, err
	}
	q := &Queue[T]{
		tree:       t,
		children:   children,
		limit:      cmp.Or(cfg.Limit, math.MaxInt),
		limitBytes: cmp.Or(int64(cfg.LimitBytes), math.MaxInt64),
		scheduler:  newScheduler(t, cfg.LimitBytes > 0),
	}
	q.weights.Init(len(t.Nodes))
	for i, child := range children {
		if child != nil {
			leaf := &q.scheduler.branches[i]
			child.OnEvict(func(item T, meta qdisc.Meta, why qdisc.Verdict) {
				q.scheduler.lost(leaf, meta.Size)
				q.discard(item, meta, why)
			})
		}
	}
	return q, nil
}

func newChildren[T any](t *tree.Tree, newChild func(uint32) (qdisc.Discipline[T], error)) ([]qdisc.Discipline[T], error) {
	children := make([]qdisc.Discipline[T], len(t.Nodes))
	owners := map[qdisc.Discipline[T]]uint32{}
	for i, n := range t.Nodes {
		if !n.Leaf {
			continue
		}
		child, err := newChild(n.Class)
		switch {
		case err != nil:
			return nil, fmt.Errorf("hierarchy: class %d: %w", n.Class, err)
		case child == nil:
			return nil, fmt.Errorf("hierarchy: class %d: the discipline is nil", n.Class)
		case child.Len() > 0:
			return nil, fmt.Errorf("hierarchy: class %d: the discipline's Len is %d, want 0", n.Class, child.Len())
		case throttles(child):
			return nil, fmt.Errorf("hierarchy: class %d: the discipline has ceilings, want one that never holds items back", n.Class)
		case reflect.ValueOf(child).Comparable():
			if owner, taken := owners[child]; taken {
				return nil, fmt.Errorf("hierarchy: class %d: the discipline is class %d's, want one for each", n.Class, owner)
			}
			owners[child] = n.Class
		}
		children[i] = child
	}
	return children, nil
}

func throttles[T any](q qdisc.Discipline[T]) bool {
	t, ok := q.(qdisc.Throttler)
	return ok && t.Throttles()
}

// Enqueue offers an item to the discipline of its class. If the verdict is not accepted, the caller still owns the
// item.
func (q *Queue[T]) Enqueue(item T, meta qdisc.Meta) qdisc.Verdict {
	at := q.tree.Leaf(meta.Class)
	switch {
	case at == tree.Root:
		return q.refusals.Refuse(meta.Size, qdisc.BadClass)
	case int64(meta.Size) > q.limitBytes && ledger.ValidSize(meta.Size):
		return q.refusals.Refuse(meta.Size, qdisc.Full)
	}
	verdict := q.children[at].Enqueue(item, meta)
	if verdict.Accepted() {
		q.scheduler.arrived(&q.scheduler.branches[at], meta.Size)
		if q.overLimit() {
			q.makeRoom()
		}
	}
	return verdict
}

func (q *Queue[T]) overLimit() bool { return q.Len() > q.limit || q.scheduler.bytes > q.limitBytes }

func (q *Queue[T]) makeRoom() {
	for q.overLimit() {
		item, meta, ok := q.Drop()
		if !ok {
			return
		}
		q.discard(item, meta, qdisc.Shed)
	}
}

func (q *Queue[T]) discard(item T, meta qdisc.Meta, why qdisc.Verdict) {
	if q.onEvict != nil {
		q.onEvict(item, meta, why)
	}
}

// Dequeue removes the next item of the class whose turn it is. It fails only if the queue is empty, or has just
// become so.
func (q *Queue[T]) Dequeue() (item T, meta qdisc.Meta, ok bool) {
	if q.weights.Waiting() {
		q.applyWeights()
	}
	for q.Len() > 0 {
		leaf := q.scheduler.turn()
		if item, meta, ok = q.children[leaf.index].Dequeue(); ok {
			q.scheduler.sent(leaf, meta.Size)
			break
		}
		if leaf.packets > 0 {
			break // The child holds items back, against the contract. To ask again might never end.
		}
	}
	return item, meta, ok
}

// Drop removes an item from the class that holds the most relative to its weight, chosen level by level. That class's
// discipline picks the item. Among more than 8 backlogged siblings the choice is an estimate. Drop fails only if the
// queue is empty.
func (q *Queue[T]) Drop() (item T, meta qdisc.Meta, ok bool) {
	if q.Len() == 0 {
		return item, meta, false
	}
	if q.weights.Waiting() {
		q.applyWeights()
	}
	leaf := q.scheduler.victim()
	if item, meta, ok = q.children[leaf.index].Drop(); ok {
		q.scheduler.lost(leaf, meta.Size)
	}
	return item, meta, ok
}

// OnEvict sets the function that receives the items that any class evicts, or that a shared limit pushes out.
func (q *Queue[T]) OnEvict(f func(item T, meta qdisc.Meta, why qdisc.Verdict)) { q.onEvict = f }

// Attach tells the queue and its classes' disciplines which link they feed: see [qdisc.Attacher]. A shaper calls it.
func (q *Queue[T]) Attach(f qdisc.Framing) (detach func(), err error) {
	own, err := q.scheduler.wire.Attach(f, q.Len)
	if err != nil {
		return nil, err
	}
	var children []func()
	detach = func() {
		for _, child := range children {
			child()
		}
		own()
	}
	for i, child := range q.children {
		if child == nil {
			continue
		}
		undo, err := ledger.Attach(child, q.scheduler.wire.Framing())
		if err != nil {
			detach()
			return nil, fmt.Errorf("hierarchy: class %d: %w", q.tree.Nodes[i].Class, err)
		}
		children = append(children, undo)
	}
	return detach, nil
}

// Len returns the number of items held.
func (q *Queue[T]) Len() int { return q.scheduler.root.packets }
