package tokens

import "github.com/qdisc/qdisc/internal/algorithm/tree"

// shares splits the link down a weight tree, among the nodes that have buckets under them. So what a class
// leaves unused goes to its siblings first, and upward only when they too have no active flow.
type shares []share

type share struct {
	parent, weight int32
	active         int64 // the weight of the node's active children, or in a leaf of its buckets
}

func newShares(classes *tree.Tree) shares {
	if classes == nil {
		return make(shares, 1)
	}
	s := make(shares, len(classes.Nodes))
	for i, n := range classes.Nodes {
		s[i] = share{parent: n.Parent, weight: n.Weight}
	}
	return s
}

// add changes the active weight under a node.
func (s shares) add(node, weight int32) {
	n := &s[node]
	was := n.active
	n.active += int64(weight)
	switch {
	case node == tree.Root:
	case was == 0:
		s.add(n.parent, n.weight)
	case n.active == 0:
		s.add(n.parent, -n.weight)
	}
}

// of returns the fraction of the link that is due to an active child of a node.
func (s shares) of(node, weight int32) float64 {
	fraction := float64(weight) / float64(s[node].active)
	for ; node != tree.Root; node = s[node].parent {
		fraction *= float64(s[node].weight) / float64(s[s[node].parent].active)
	}
	return fraction
}
