package faba

// group is a set of buckets that are refilled together, by weight, in constant time. A refill touches none of
// them: it raises the group's level, and each bucket knows the level at which it is full.
type group struct {
	level   int64 // the tokens handed to each unit of weight so far; it may wrap
	spare   int64 // tokens that overflowed a bucket or were left by rounding, for the next refill
	lack    int64 // what the buckets lack together, less the spare tokens
	weights int64 // of the active buckets
	count   int64 // of the active buckets

	height  int64 // of a bucket of weight 1
	savings int64 // what any bucket may hold, if it has saved that much from its overflow

	// excess is what younger flows have lately offered beyond the most that a crowd may have. If it keeps
	// growing, they are a flood.
	excess int64
}

// take takes tokens from one of the group's buckets. What rounding takes in excess becomes spare.
func (g *group) take(b *bucket, weight, tokens int64) {
	g.lack += tokens
	if weight > 1 {
		fall := (tokens + weight - 1) / weight
		g.spare += fall*weight - tokens
		tokens = fall
	}
	b.fullAt += tokens
}

// collect takes the spare tokens out of the group.
func (g *group) collect() (tokens int64) {
	tokens, g.spare = g.spare, 0
	g.lack += tokens
	return tokens
}

// fill hands tokens to the group's buckets.
func (g *group) fill(tokens int64) {
	g.lack -= tokens
	g.spare += tokens
	if g.weights > 0 && g.spare >= g.weights {
		rise := int64(uint64(g.spare) / uint64(g.weights))
		g.level += rise
		g.spare -= rise * g.weights
	}
}

// class is a node of the weight tree, or without one the root. A leaf shares its tokens among three ages of
// traffic: established flows, new flows, and the first packets of unknown flows. Any other class has only the
// established group, which holds its children.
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

// size sets the heights of the class's buckets, which add up to depth, given its part of the buffer and what
// an established bucket may save.
func (c *class) size(depth, room, savings float64) {
	young, old := &c.groups[fresh], &c.groups[established]
	c.burst, old.savings = int64(burstShare*depth), int64(savings)
	c.flood = int64(min(depth, room))
	young.height = 1 + int64(depth/float64(max(young.weights+old.weights, 1)))
	old.height = young.height
	if young.weights > old.weights { // established flows keep half of the depth, as they do of the tokens
		old.height = 1 + int64(depth/float64(max(2*old.weights, 1)))
	}
	if young.count > crowdFlows && c.flooded(old) { // a flood of new flows would take a bucketful for each
		young.height = 1 + young.height/young.count*crowdFlows
	}
}
