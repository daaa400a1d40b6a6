package fair

import "math/bits"

// The methods in this file guess whose turn is next without moving anything, for a caller that prefetches.

// Successor returns the node after a waiting one in its list, which may be the node itself. It does not touch that node.
func (n *Node[V]) Successor() *Node[V] { return n.next }

// Successor is [Node.Successor] for a waiting tenant.
func (t *Tenant[V]) Successor() *Node[*Tenant[V]] { return t.node.next }

// Likely returns the node that First will look at first. Some node must be waiting.
func (t *Turns[V]) Likely() *Node[V] {
	switch {
	case t.behind.front != nil:
		return t.behind.front
	case t.due.front != nil:
		return t.due.front
	default:
		return t.later[bits.TrailingZeros64(t.used)].front
	}
}
