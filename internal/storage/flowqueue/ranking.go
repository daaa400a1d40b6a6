package flowqueue

import "math/bits"

// How many leading bits of a length decide its rank.
const (
	exact            = 31
	withinASixteenth = 5
)

// ranking sorts queues by length into one list for each rank, so that a change of length and the search for
// the longest both take constant time. Ranks are spaced like floating-point numbers, which keeps them few
// when lengths are in bytes.
type ranking struct {
	// links holds the queues by ID, and then from lists onward the head of each rank's circular list.
	links     []link
	lists     uint32
	top       uint32 // no list past this one has a queue in it
	precision uint8
}

type link struct{ prev, next uint32 }

// newRanking ranks every queue as empty.
func newRanking(queues int, longest int64, precision uint8) ranking {
	r := ranking{lists: uint32(queues + 1), top: uint32(queues + 1), precision: precision}
	r.links = make([]link, r.list(longest)+1)
	for i := range r.links {
		r.links[i] = link{uint32(i), uint32(i)}
	}
	for id := range ID(queues) {
		r.add(id+1, 0)
	}
	return r
}

// list returns the index in links of the list for a length.
func (r *ranking) list(length int64) uint32 {
	shift := bits.Len64(uint64(length) >> (r.precision & 63))
	return r.lists + uint32(shift<<((r.precision-1)&31)) + uint32(length>>(shift&63))
}

// has reports whether a queue is ranked.
func (r *ranking) has(id ID) bool { return r.links[id].prev != uint32(id) }

// remove takes a queue out of its list.
func (r *ranking) remove(id ID) {
	links := r.links
	was := links[id]
	links[was.prev].next, links[was.next].prev = was.next, was.prev
	links[id].prev = uint32(id)
}

// add puts a queue that is not ranked at the back of the list for its length.
func (r *ranking) add(id ID, length int64) {
	links, list := r.links, r.list(length)
	last := links[list].prev
	links[id] = link{last, list}
	links[last].next, links[list].prev = uint32(id), uint32(id)
	// One step down a call keeps up with a length in packets, and leaves first little to do.
	top := r.top
	if links[top].next == top {
		top--
	}
	r.top = max(top, list)
}

// first returns the queue at the front of the highest list that has any. Some queue must be ranked.
func (r *ranking) first() ID {
	for r.links[r.top].next == r.top {
		r.top--
	}
	return ID(r.links[r.top].next)
}

// Ranking finds the highest of many scores in constant time, to within a sixteenth. It is the ranking inside a
// [Pool], for a discipline that ranks something other than queues.
type Ranking struct{ ranking }

// NewRanking gives the IDs from 1 to n a score of 0. No score may be above highest.
func NewRanking(n int, highest int64) Ranking {
	return Ranking{newRanking(n, highest, withinASixteenth)}
}

// Set changes a score.
func (r *Ranking) Set(id ID, score int64) {
	r.remove(id)
	r.add(id, score)
}

// Highest returns the ID with the highest score; among equals, the one that has gone unchanged for longest.
func (r *Ranking) Highest() ID { return r.first() }
