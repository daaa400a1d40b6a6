package faba

import "github.com/qdisc/qdisc/internal/base/fastfloat"

// class is a node of the weight tree, or without one the root. A leaf shares its tokens among three ages of
// traffic: established flows, new flows, and the first packets of flows that have no bucket yet. Any other class
// has only the established group, which holds its children.
type class struct {
	groups [2]group // by age: fresh or established

	// All first packets draw on one bucket.
	firstLack, firstHeight int64

	// In tokens: the longest burst of first packets, and the excess that makes a flood.
	burst, flood int64

	// As a child of its parent, a class is active while it lacks tokens.
	active         bool
	settledAt      int64 // a level of its parent
	parent, weight int32
}

func (c *class) lack() int64 { return c.groups[fresh].lack + c.groups[established].lack + c.firstLack }

// flooded reports whether the traffic that is younger than a group is a flood.
func (c *class) flooded(g *group) bool { return g.excess > c.flood }

// allowance returns how many of some tokens a group leaves to younger traffic. That is at least the given half,
// and all that the group has no use for. A few flows also give way to a crowd, but not to a flood.
func (c *class) allowance(g *group, tokens, half int64) int64 {
	if g.count < crowdFlows && !c.flooded(g) {
		half = max(half, tokens/(crowdFlows+g.count)*crowdFlows)
	}
	return max(half, tokens-max(g.lack, 0))
}

// refill shares out tokens, and what has overflowed since the last time. The link has meanwhile carried some
// tokens' worth for the class.
func (c *class) refill(tokens, carried int64) {
	young, old := &c.groups[fresh], &c.groups[established]
	crowd := int64(crowdShare * float64(carried))
	young.excess = min(max(young.excess-crowd, 0), 2*c.flood)
	old.excess = min(max(old.excess-crowd, 0), 2*c.flood)

	half := tokens/2 + young.spare
	tokens += young.collect() + old.collect()
	if young.weights > 0 || c.firstLack > 0 {
		allowed := c.allowance(old, tokens, half)
		forFirst := min(c.allowance(young, allowed, allowed/2), c.firstLack)

		// A new flow gets no more than an established one, unless those have all that they need.
		rest := tokens - forFirst
		even := int64(float64(rest) * float64(young.weights) / float64(max(young.weights+old.weights, 1)))
		forYoung := max(min(max(even, rest-max(old.lack, 0)), allowed-forFirst, young.lack), 0)
		forFirst = min(allowed-forYoung, c.firstLack)

		young.fill(forYoung)
		c.firstLack -= forFirst
		tokens -= forYoung + forFirst
	}
	old.fill(tokens)
}

// sizes is what the heights of the buckets are worked out from, in tokens.
type sizes struct {
	depth   float64 // the heights of all buckets together
	room    float64 // what the buffer holds
	savings float64 // what a light flow may save up
	credit  float64 // the part of its height that a new flow gets at once, from 0 to 1
}

// size sets the heights of the buckets of a class that has some share of the link.
func (c *class) size(all sizes, share float64) {
	young, old := &c.groups[fresh], &c.groups[established]
	depth, room := share*all.depth, share*all.room
	c.burst, old.savings = int64(burstShare*depth), int64(share*all.savings)
	c.flood = int64(fastfloat.Min(depth, room))

	each := depth / float64(max(young.weights+old.weights, 1))
	young.height, old.height = 1+int64(all.credit*each), 1+int64(each)
	if young.weights > old.weights { // established flows keep half of the depth, as they do of the tokens
		old.height = 1 + int64(depth/float64(max(2*old.weights, 1)))
	}
	if c.flooded(old) { // each flow of the flood would fill the buffer
		young.height = min(young.height, 1+int64(aimShare*room))
	}
}
