package greenmh

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

// settle allocates among flows whose peaks stop at the given amounts, until the shares stand still.
func settle(s *shares, roundTrips, most []float64, packet, wait, backlog float64) []float64 {
	result := make([]float64, len(roundTrips))
	for pass := range 100 {
		var d demand
		for i, rtt := range roundTrips {
			r := &record{roundTrip: float32(rtt), source: supplied}
			result[i] = s.of(r, backlog)
			peak := 1.0
			if pass > 0 && most != nil {
				peak = min(most[i]/result[i], 1)
			}
			d.add(s.weight(r), peak)
		}
		s.allocate(d, packet, wait)
	}
	return result
}

func TestPublishedShares(t *testing.T) {
	const greedy = 1e9
	roundTrips := []float64{0.04, 0.08, 0.12, 0.16}
	for _, c := range []struct {
		name         string
		mode         Mode
		room, packet float64
		most, want   []float64
	}{
		// B = 30·(1 + 2 + 3 + 4) = 300.
		{"equation 5", MaxMin, 1000, 1, nil, []float64{30, 60, 90, 120}},
		{"in bytes", MaxMin, 1e6, 1000, nil, []float64{30e3, 60e3, 90e3, 120e3}},
		{"B past the limit", MaxMin, 100, 1, nil, []float64{10, 20, 30, 40}},
		// Brem = 300 − 20 − 40 = 240, divided 1:3.
		{"equations 8 and 9", MaxMin, 1000, 1, []float64{greedy, 20, greedy, 40}, []float64{60, 120, 180, 240}},
		// The first pass gives the third flow 280·3/8 = 105, of which it uses 95. The second divides 185 by 1:4.
		{"second pass", MaxMin, 1000, 1, []float64{greedy, 20, 95, greedy}, []float64{37, 74, 111, 148}},
		// 58 of 60 is above β, and 56 is not: 244 is then divided 1:3:4.
		{"above β", MaxMin, 1000, 1, []float64{greedy, 58, greedy, greedy}, []float64{30, 60, 90, 120}},
		{"below β", MaxMin, 1000, 1, []float64{greedy, 56, greedy, greedy}, []float64{30.5, 61, 91.5, 122}},
		{"proportional", Proportional, 1000, 1, nil, []float64{30, 30, 30, 30}},
		// Equations 17 to 19: (120 − 10 − 20) / 2.
		{"water filling", Proportional, 1000, 1, []float64{10, greedy, 20, greedy}, []float64{45, 45, 45, 45}},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := newShares(c.room, c.mode, true)
			assert.InEpsilonSlice(t, c.want, settle(&s, roundTrips, c.most, c.packet, 0.05, 50), 1e-6)
		})
	}
}

func TestDefaultShares(t *testing.T) {
	// With 30 ms of wait, round trips of 40 and 240 ms weigh 50 and 150.
	for backlog, want := range map[float64][]float64{200: {2000, 6000}, 500: {500, 1500}, 800: {125, 375}, 1000: {0, 0}} {
		s := newShares(1000, MaxMin, false)
		assert.InDeltaSlice(t, want, settle(&s, []float64{0.04, 0.24}, nil, 1, 0.03, backlog), 0.01, "backlog %v", backlog)
	}
}

func TestPacedFlowsGetEqualShares(t *testing.T) {
	s := newShares(1000, MaxMin, false)
	s.allocate(demand{}, 1, 0.03)
	near, far := record{longestGap: 1000}, record{longestGap: 5000} // gaps of about 1 and 5 ms
	near.estimate(0.03)
	far.estimate(0.03)
	assert.InEpsilon(t, 0.03, s.weight(&near), 1e-3)
	assert.InEpsilon(t, 0.03, s.weight(&far), 1e-3)
}

func TestEstimate(t *testing.T) {
	const ms = 1e-3
	for _, c := range []struct {
		name                 string
		from                 source
		old, gap, wait, want float64
	}{
		{"first sample", guessed, 100 * ms, 60 * ms, 0, 60 * ms},
		{"less the wait", guessed, 100 * ms, 60 * ms, 20 * ms, 40 * ms},
		{"falls by a quarter", estimated, 100 * ms, 60 * ms, 0, 90 * ms},
		{"rises by an eighth", estimated, 100 * ms, 180 * ms, 0, 110 * ms},
		{"a timeout counts as twice the estimate", estimated, 40 * ms, 900 * ms, 0, 45 * ms},
		{"a pause does not count", estimated, 40 * ms, 3, 0, 40 * ms},
	} {
		r := record{source: c.from, roundTrip: float32(c.old), longestGap: stamp(c.gap * float64(second))}
		r.estimate(c.wait)
		assert.InEpsilon(t, c.want, r.roundTrip, 1e-3, c.name)
	}
}

func TestPeakLastsTwoIntervals(t *testing.T) {
	var r record
	r.noteUse(30, 60)
	r.noteUse(10, 60)
	for i, want := range []float64{0.5, 0.5, 0} {
		r.arrive(stamp(i)*interval + samplePeriod)
		r.beginPeriod()
		assert.InDelta(t, want, r.peak(), 1.0/fullShare, "interval %d", i)
	}
	r.noteUse(1, 0)
	assert.InDelta(t, 1, r.peak(), 0, "of a share of nothing")
}
