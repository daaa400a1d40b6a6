package early

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
	"github.com/qdisc/qdisc/internal/base/check"
	"github.com/qdisc/qdisc/internal/base/random"
)

// Floyd and Jacobson's closed form for a burst of L packets into an empty queue: L+1 + ((1-w)^(L+1) - 1)/w.
func TestAverageOfABurst(t *testing.T) {
	const w, burst = 0.002, 100
	a := NewAverage(w)
	for length := range int64(burst) {
		a.Sample(length + 1)
	}
	assert.InDelta(t, burst+1+(math.Pow(1-w, burst+1)-1)/w, a.Value(), 1e-9)
}

func TestDecay(t *testing.T) {
	for samples, want := range map[float64]float64{0: 100, 1: 99.8, 1000: 13.506, math.Inf(1): 0} {
		a := NewAverage(0.002)
		a.value = 100
		a.Decay(samples)
		assert.InDelta(t, want, a.Value(), 0.001, "after %v samples", samples)
	}
}

func TestAverageNeverTurnsDenormal(t *testing.T) {
	a := NewAverage(0.5)
	a.Sample(100)
	for range 1200 {
		require.Greater(t, a.Sample(0), 0x1p-1022)
	}
}

func TestProbability(t *testing.T) {
	profile := Profile{Min: 10, Max: 30, MaxP: 0.1}
	plain, gentle := NewCurve(profile, false, false), NewCurve(profile, true, false)
	for _, c := range []struct{ average, plain, gentle float64 }{
		{10, 0, 0}, {15, 0.025, 0.025}, {29, 0.095, 0.095}, {30, 1, 0.1}, {45, 1, 0.55}, {59, 1, 0.97}, {60, 1, 1}, {99, 1, 1},
	} {
		assert.InDelta(t, c.plain, plain.probability(c.average), 1e-12, "at %v", c.average)
		assert.InDelta(t, c.gentle, gentle.probability(c.average), 1e-12, "gentle at %v", c.average)
	}
}

// With pa = pb/(1 - count·pb) and pb = 1/8, the gap between two drops is uniform from 1 to 7.
func TestDropsAreEvenlySpaced(t *testing.T) {
	c, r := NewCurve(Profile{Min: 0, Max: 16, MaxP: 0.25}, false, false), random.New(1)
	untilDrop := func() int {
		gap := 1
		for c.Judge(&r, 8, 0) == qdisc.Queued {
			gap++
		}
		return gap
	}
	untilDrop()
	gaps := map[int]int{}
	for range 35_000 {
		gaps[untilDrop()]++
	}
	assert.Len(t, gaps, 7)
	for gap := 1; gap <= 7; gap++ {
		assert.InEpsilon(t, 5000, gaps[gap], 0.05, "gaps of %d", gap)
	}
}

func TestCalmStartsTheSpacingAfresh(t *testing.T) {
	c := NewCurve(Profile{Min: 10, Max: 30, MaxP: 0.1}, false, false)
	c.sinceLast = 5
	assert.False(t, c.Calm(10, 2))
	assert.InDelta(t, 5, c.sinceLast, 0)
	assert.True(t, c.Calm(9.99, 100))
	assert.Zero(t, c.sinceLast)
	assert.True(t, c.Calm(100, 1), "the link is about to idle")
}

func TestMarksOnlyBetweenTheThresholds(t *testing.T) {
	r := random.New(1)
	for _, c := range []struct {
		ecn     bool
		tos     qdisc.TOS
		average float64
		want    qdisc.Verdict
	}{
		{true, qdisc.ECT0, 29, qdisc.Marked},
		{true, qdisc.ECT1, 29, qdisc.Marked},
		{true, qdisc.CE, 29, qdisc.Marked},
		{true, qdisc.NotECT, 29, qdisc.Early},
		{false, qdisc.ECT0, 29, qdisc.Early},
		{true, qdisc.ECT0, 30, qdisc.Early},
	} {
		curve := NewCurve(Profile{Min: 10, Max: 30, MaxP: 1}, true, c.ecn)
		curve.sinceLast = 1
		assert.Equal(t, c.want, curve.Judge(&r, c.average, c.tos), "%+v", c)
	}
}

func TestThresholdDefaults(t *testing.T) {
	for set, want := range map[[2]int]Profile{
		{0, 0}:    {25, 50, 0.02},
		{10, 0}:   {10, 20, 0.02},
		{70, 0}:   {70, 100, 0.02},
		{0, 15}:   {7.5, 15, 0.02},
		{99, 100}: {99, 100, 0.02},
	} {
		c := check.For("test")
		assert.Equal(t, want, Default(100).With(c, "", 100, set[0], set[1], 0))
		assert.NoError(t, c.Err())
	}
}
