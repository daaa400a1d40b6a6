package ratectl

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/qdisc/qdisc"
)

func TestTransmitProbability(t *testing.T) {
	// Rates are fractions of the link, f_min is 0.2 and f_max 0.6, and B_avg is 1/2.
	for name, c := range map[string]struct {
		transmit, offered float64
		excess            bool
		want              float64
	}{
		"under f_min":             {0.25, 0.4, false, 0.25 + 1.0/8},
		"at f_min":                {0.5, 0.4, false, 0.5 + 1.0/8},
		"under f_min, up to 1":    {0.95, 0.1, false, 1},
		"over f_max":              {0.8, 1, true, 0.8 * 7 / 8},
		"at f_max, with excess":   {0.6, 1, true, 0.6 + 0.5/128},
		"with excess, up to 1":    {0.999, 0.5, true, 1},
		"no excess":               {0.5, 0.8, false, 0.5 * (1 - 0.8/2)},
		"no excess, a huge offer": {0.1, 3, false, 0},
	} {
		class := admission{min: 0.2, max: 0.6, transmit: c.transmit}
		assert.InDelta(t, c.want, class.next(c.offered, 1, c.excess, 0.5), 1e-12, name)
	}
}

func TestExcessSignal(t *testing.T) {
	assert.True(t, hasExcess(1499, 0.9, 1), "under q_min")
	assert.False(t, hasExcess(1500, 0.1, 0), "level")
	assert.False(t, hasExcess(5000, 0.26, -1), "over q_max, though falling")
	assert.True(t, hasExcess(5000, 0.25, -1.0/1000), "falling faster than d_min")
	assert.False(t, hasExcess(5000, 0.25, -1.0/1024), "falling at d_min")
}

// The link carries ten packets a period.
func TestPublishedStepByStep(t *testing.T) {
	var now time.Duration
	q, err := New[int](Config{
		Rate: 20 * qdisc.Mbit, Classes: []Class{{Min: 4 * qdisc.Mbit, Max: 12 * qdisc.Mbit}, {Expedited: true}},
		Published: true, Seed: 1, Clock: func() time.Duration { return now },
	})
	require.NoError(t, err)
	law := q.law.(*published)
	// period offers packets, and leaves so many queued. An empty expedited packet then brings on the update.
	period := func(offered, left int) float64 {
		for range offered {
			q.Enqueue(0, qdisc.Meta{Size: 1000})
		}
		for q.Len() > 0 {
			q.Dequeue()
		}
		for range left {
			q.Enqueue(0, qdisc.Meta{Class: 1, Size: 1000})
		}
		now += publishedInterval
		q.Enqueue(0, qdisc.Meta{Class: 1})
		return law.classes[0].transmit
	}

	want, mean := 7.0/8, 1.0
	assert.InDelta(t, want, period(10, 0), 1e-9, "over f_max")
	want, mean = want*(1-0.5/2), mean*31/32
	assert.InDelta(t, want, period(5, 8), 1e-9, "the queue has grown")
	want, mean = want*(1-0.4/2), mean*31/32
	assert.InDelta(t, want, period(4, 8), 1e-9, "it stands")
	mean = mean*31/32 + 1.0/32
	want += mean / 128
	assert.InDelta(t, want, period(5, 4), 1e-9, "it falls")
	want, mean = want+1.0/8, mean*31/32
	assert.InDelta(t, want, period(2, 9), 1e-9, "under f_min")

	now += 2 * publishedInterval
	q.Enqueue(0, qdisc.Meta{})
	assert.InDelta(t, want+2.0/8, law.classes[0].transmit, 1e-9, "after two silent periods")
	assert.InDelta(t, mean*31/32*31/32, law.meanExcess, 1e-9)

	now += 100_000 * time.Hour
	q.Enqueue(0, qdisc.Meta{})
	assert.InDelta(t, 1, law.classes[0].transmit, 0, "after a silence that no loop would get through")
}

func TestPublishedAdmitsByChance(t *testing.T) {
	q, err := New[int](Config{Rate: qdisc.Mbit, Published: true, Seed: 1, Clock: func() time.Duration { return 0 }})
	require.NoError(t, err)
	q.law.(*published).classes[0].transmit = 0.3
	for range 10_000 {
		q.Enqueue(0, qdisc.Meta{})
		q.Dequeue()
	}
	assert.InDelta(t, 7000, q.Stats().Drops.OverShare.Packets, 150)
}
