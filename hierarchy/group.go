package hierarchy

import "math"

// probes is the most children that are compared one by one, which for so few costs less than keeping them in
// order (see BenchmarkLeaves). A wider group uses its wheel, and compares this many in the search for a victim.
const probes = 8

// group picks the next child to serve among the children of one node. It is wide if it has more than probes children.
type group struct {
	few      []*branch // the children, unless it is wide
	earliest *branch   // of those that are backlogged, the one with the earliest start
	heaviest *branch   // the child that held the most for its weight at a recent arrival
	wheel              // the current virtual time and, if the group is wide, its backlogged children
}

// adopt adds a child. It is called for each in order, and place is the child's index.
func (g *group) adopt(child *branch, place int32) {
	g.heaviest = child
	if place < probes {
		g.few = append(g.few, child)
	} else {
		g.few = nil
	}
}

// wide reports whether it has more children than are probed.
func (g *group) wide() bool { return g.few == nil }

// first returns the child to serve. One must be backlogged.
func (g *group) first() *branch {
	if g.wide() {
		return g.wheel.first()
	}
	return g.earliest
}

// add files a child that has become backlogged, and whose start is not in the past.
func (g *group) add(b *branch) {
	if g.wide() {
		g.wheel.add(b)
	} else {
		g.compare()
	}
}

// remove takes out a child that has run empty, or that is about to be added again.
func (g *group) remove(b *branch) {
	if g.wide() {
		g.wheel.remove(b)
	} else {
		g.compare()
	}
}

// compare finds the earliest. That cannot be predicted, so the loop is written to compile without branches.
func (g *group) compare() {
	var earliest *branch
	least := uint64(math.MaxUint64)
	for _, child := range g.few {
		empty := uint64(int64(child.packets-1) >> 63) // all ones, or 0
		ahead := (child.start - g.now) | empty
		if ahead < least {
			earliest = child
		}
		least = min(least, ahead)
	}
	g.earliest = earliest
}

// backlogged yields the children that hold packets; in a wide group, in the order of their turns.
func (g *group) backlogged(yield func(*branch) bool) {
	if g.wide() {
		g.all(yield)
	}
	for _, child := range g.few {
		if child.packets > 0 && !yield(child) {
			return
		}
	}
}
