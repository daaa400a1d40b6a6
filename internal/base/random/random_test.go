package random

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestSeeds(t *testing.T) {
	seven := New(7)
	assert.Equal(t, seven, New(7))
	assert.NotEqual(t, New(1), New(2))
	first := New(0)
	assert.NotEqual(t, first, New(0), "0 draws a seed")
}

func TestDrawsAreEven(t *testing.T) {
	const draws = 60_000
	s := New(1)
	var faces [6]float64
	hits := 0.0
	for range draws {
		faces[s.IntN(6)]++
		if s.Chance(0.1) {
			hits++
		}
		if s.Chance(0) || s.Chance(math.NaN()) || !s.Chance(1) {
			t.Fatal("a chance of 0, NaN or 1 was not certain")
		}
	}
	assert.InDeltaSlice(t, []float64{1e4, 1e4, 1e4, 1e4, 1e4, 1e4}, faces[:], 300)
	assert.InDelta(t, draws/10, hits, 250)
}
