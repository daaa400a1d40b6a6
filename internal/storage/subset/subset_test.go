package subset

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func of(n int, members ...int32) Set[int32] {
	s := New[int32](n)
	for _, x := range members {
		s.Add(x)
	}
	return s
}

func TestMembersComeFirst(t *testing.T) {
	s := of(5, 4, 2, 5)
	s.Remove(4)
	assert.Equal(t, 2, s.Len())
	assert.ElementsMatch(t, []int32{2, 5}, []int32{s.At(0), s.At(1)})
	assert.ElementsMatch(t, []int32{1, 3, 4}, []int32{s.At(2), s.At(3), s.At(4)})
}

func TestHandMissesNoMemberWhileOthersAreRemoved(t *testing.T) {
	s, hand := of(6, 1, 2, 3, 4, 5, 6), 0
	var seen []int32
	for range 6 {
		x := s.Turn(&hand)
		if seen = append(seen, x); x%2 == 1 {
			s.Remove(x)
		}
	}
	assert.ElementsMatch(t, []int32{1, 2, 3, 4, 5, 6}, seen)
}

func TestBestOfFourWraps(t *testing.T) {
	s := of(9, 7, 1, 9, 2, 3, 4)
	assert.Equal(t, int32(7), s.Best(4, func(x int32) float64 { return float64(x) }))
}
