// Package subset keeps a subset of the numbers 1 to n. Adding, removing, and picking the i-th member or non-member
// all take constant time.
package subset

// Set is such a subset. Members are in no particular order, and Remove changes it.
type Set[N ~uint32 | ~int32] struct {
	order []N     // the members, then the rest
	place []int32 // of each number in order
	count int
}

// New returns the empty subset of 1 to n.
func New[N ~uint32 | ~int32](n int) Set[N] {
	s := Set[N]{order: make([]N, n), place: make([]int32, n+1)}
	for i := range n {
		s.order[i], s.place[i+1] = N(i+1), int32(i)
	}
	return s
}

// Len returns the number of members.
func (s *Set[N]) Len() int { return s.count }

// Cap returns n.
func (s *Set[N]) Cap() int { return len(s.order) }

// At returns a member for i less than Len, and a non-member for i from Len up to Cap.
func (s *Set[N]) At(i int) N { return s.order[i] }

// Turn advances a cursor to the next member and returns it. The set must not be empty. The cursor moves backward, so
// removing the member under it skips no other.
func (s *Set[N]) Turn(hand *int) N {
	if *hand--; uint(*hand) >= uint(s.count) {
		*hand = s.count - 1
	}
	return s.order[*hand]
}

// Best returns the highest-scoring of four consecutive members, starting at index first. The set must not be empty.
func (s *Set[N]) Best(first int, score func(N) float64) N {
	best := s.order[first]
	highest := score(best)
	for i := 1; i < min(4, s.count); i++ {
		x := s.order[(first+i)%s.count]
		if points := score(x); points > highest {
			best, highest = x, points
		}
	}
	return best
}

// Add appends x, which must not be a member.
func (s *Set[N]) Add(x N) {
	s.move(x, s.count)
	s.count++
}

// Remove takes out the member x. The last member takes its place.
func (s *Set[N]) Remove(x N) {
	s.count--
	s.move(x, s.count)
}

func (s *Set[N]) move(x N, to int) {
	from, other := s.place[x], s.order[to]
	s.order[from], s.place[other] = other, from
	s.order[to], s.place[x] = x, int32(to)
}
